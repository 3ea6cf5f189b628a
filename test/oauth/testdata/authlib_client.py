"""Goes through each flow with Authlib, and prints its name once it has held."""

import html
import re
import sys

import requests
from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session, OAuthError
from authlib.jose import JsonWebKey, jwt
from authlib.oidc.core import CodeIDToken
from authlib.oidc.discovery import OpenIDProviderMetadata


def sign_in(url: str) -> str:
    """Fills in the login page, and returns where it sends the browser."""
    browser = requests.Session()
    page = browser.get(url).text
    fields = {name: html.unescape(value) for name, value in re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page)}
    fields.update(username=user, password=password)
    return browser.post(issuer + "/login", data=fields, allow_redirects=False).headers["Location"]


issuer, client_id, secret, user, password = sys.argv[1:]
metadata = OpenIDProviderMetadata(requests.get(issuer + "/.well-known/openid-configuration").json())
metadata.validate_response_types_supported()
metadata.validate_id_token_signing_alg_values_supported()
token_url = metadata["token_endpoint"]

client = OAuth2Session(
    client_id, secret, scope="openid profile query_account",
    redirect_uri="https://example.com/foo/oauth/sub1", code_challenge_method="S256",
)
verifier, nonce = generate_token(48), generate_token()
url, state = client.create_authorization_url(metadata["authorization_endpoint"], code_verifier=verifier, nonce=nonce)
first = dict(client.fetch_token(
    token_url, authorization_response=sign_in(url), state=state, code_verifier=verifier, wam_want_refresh_token="1",
))
claims = jwt.decode(
    first["id_token"], JsonWebKey.import_key_set(requests.get(metadata["jwks_uri"]).json()), claims_cls=CodeIDToken,
    claims_options={"iss": {"values": [issuer]}, "aud": {"values": [client_id]}},
    claims_params={"nonce": nonce, "client_id": client_id, "access_token": first["access_token"]},
)
claims.validate()
assert claims["preferred_username"] == user, claims
assert client.get(metadata["userinfo_endpoint"]).json()["sub"] == claims["sub"]
print("code")

second = dict(client.refresh_token(token_url))
assert second["refresh_token"] != first["refresh_token"]
assert client.get(issuer + "/api/account").json()["name"] == user
print("refresh")

assert client.introspect_token(metadata["introspection_endpoint"], token=second["access_token"]).json()["active"]
client.revoke_token(metadata["revocation_endpoint"], token=second["refresh_token"], token_type_hint="refresh_token").raise_for_status()
assert client.get(issuer + "/api/account").status_code == 401
try:
    client.refresh_token(token_url)
except OAuthError as refusal:
    assert refusal.error == "invalid_grant", refusal
    print("revocation")

client = OAuth2Session(client_id, secret, token_endpoint_auth_method="client_secret_post")
client.fetch_token(token_url, username=user, password=password)
assert client.get(issuer + "/api/account").json()["name"] == user
print("password")

client = OAuth2Session(client_id, secret, scope="query_account")
assert client.fetch_token(token_url, grant_type="client_credentials")["scope"] == "query_account"
print("client credentials")
