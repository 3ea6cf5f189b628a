"""Gets an iSHARE token with Authlib, and prints iss and aud of the capabilities that it then sees."""

import base64
import re
import sys
import time
import uuid
from pathlib import Path

from authlib.integrations.requests_client import OAuth2Session
from authlib.jose import jwt
from cryptography import x509


def main(url: str, audience: str, party: str, cert_file: str, key_file: str) -> None:
    chain = re.findall(r"BEGIN CERTIFICATE-----\n([^-]+)", Path(cert_file).read_text())
    now = time.time()  # with its fraction, as the official Python client sends it
    claims = {"iss": party, "sub": party, "aud": audience, "jti": str(uuid.uuid4()), "iat": now, "exp": now + 30}
    assertion = jwt.encode({"alg": "RS256", "typ": "JWT", "x5c": chain}, claims, Path(key_file).read_bytes())

    session = OAuth2Session(party, scope="iSHARE", token_endpoint_auth_method="none")
    session.fetch_token(
        url + "/connect/token",
        grant_type="client_credentials",
        client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        client_assertion=assertion.decode(),
    )
    reply = jwt.decode(
        session.get(url + "/capabilities").json()["capabilities_token"],
        lambda header, _: x509.load_der_x509_certificate(base64.b64decode(header["x5c"][0])).public_key(),
    )
    reply.validate()
    print(reply["iss"], reply["aud"])


if __name__ == "__main__":
    main(*sys.argv[1:])
