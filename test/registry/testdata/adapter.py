"""Plays a Hono protocol adapter on Qpid Proton: adapter.py URL USER PASSWORD < logins.json

Prints one outcome for each login. A reply that Hono's client could not use ends the script with an error.
"""

import base64
import ctypes
import ctypes.util
import hashlib
import json
import re
import sys
import uuid

from proton import Delivery, Message, int32, symbol
from proton.utils import BlockingConnection

TRACE = {symbol("traceparent"): "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"}


class Refused(Exception):
    pass


class Links:
    """A reply link and a request link, attached in that order on the connection's one session."""

    def __init__(self, connection, address):
        self.connection, self.address = connection, address
        self.reply_to = f"{address}/{uuid.uuid4()}"
        self.receiver = connection.create_receiver(self.reply_to, credit=200)
        self.sender = connection.create_sender(address)
        assert self.receiver.link.remote_source.address and self.sender.link.remote_target.address
        assert self.receiver.link.session == self.sender.link.session
        connection.wait(lambda: self.sender.link.credit > 0, msg="waiting for the first credit")
        self.first_credit = self.sender.link.credit

    def message(self, subject, body, properties):
        return Message(
            id=f"{self.address.split('/')[0]}-client-{uuid.uuid4()}", address=self.address, reply_to=self.reply_to,
            subject=subject, content_type="application/json", properties=properties,
            annotations={symbol("x-opt-trace-context"): TRACE},
            body=None if body is None else json.dumps(body).encode(), inferred=True)

    def call(self, subject, body=None, properties=None, success=(200,)):
        assert self.sender.link.credit > 0, "without credit, Hono's client fails at once"
        request = self.message(subject, body, properties)
        assert self.sender.send(request).remote_state == Delivery.ACCEPTED
        reply = self.receiver.receive()
        if self.receiver.fetcher.unsettled:
            self.receiver.accept()

        assert type(reply.correlation_id) is str and reply.correlation_id == request.id, reply
        assert None not in reply.properties.values(), reply
        status = reply.properties["status"]
        assert type(status) is int32, reply
        if status not in success:
            raise Refused(f"{self.address.split('/')[0]} {int(status)}")
        assert reply.content_type.lower() == "application/json", reply
        assert reply.inferred and type(reply.body) is bytes, reply
        directive = reply.properties["cache_control"]
        assert type(directive) is str and re.fullmatch(r"no-cache|max-age *= *[1-9][0-9]*", directive), reply
        return json.loads(reply.body)

    def check_credit_returns(self):
        """Hono's bug 2885: rejected requests must not use up credit."""
        for _ in range(self.first_credit + 1):
            delivery = self.sender.link.send(self.message(None, None, None))
        self.connection.wait(lambda: delivery.remote_state == Delivery.REJECTED, msg="waiting for the rejections")
        self.connection.wait(lambda: self.sender.link.credit > self.first_credit // 2, msg="waiting for credit")


def bcrypt(password, setting):
    crypt = ctypes.CDLL(ctypes.util.find_library("crypt")).crypt
    crypt.restype = ctypes.c_char_p
    return crypt(password, setting.encode()).decode()


def password_matches(secret, password):
    for member in ("not-before", "not-after"):
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", secret.get(member, "2000-01-01T00:00:00Z")), secret
    function = {"sha-256": hashlib.sha256, "sha-512": hashlib.sha512}.get(secret.get("hash-function", "sha-256"))
    if function is None:  # Hono tries every other name as bcrypt, with any salt in front.
        expected = secret.get("salt", "") + secret["pwd-hash"]
        return bcrypt(password, expected) == expected
    salt = base64.b64decode(secret.get("salt", ""), validate=True)
    return function(salt + password).digest() == base64.b64decode(secret["pwd-hash"], validate=True)


def split_der(data):
    """Returns each DER element in data, as its whole encoding and its content."""
    elements = []
    while data:
        start, length = 2, data[1]
        if length > 127:
            start += length - 128
            length = int.from_bytes(data[2:start], "big")
        elements.append((data[:start + length], data[start:start + length]))
        data = data[start + length:]
    return elements


def signed_by(certificate, ca):
    """Verifies an RSA PKCS #1 v1.5 signature over SHA-256 (RFC 8017, section 8.2.2)."""
    assert ca.get("algorithm", "RSA") == "RSA", ca
    (signed, _), _, (_, signature) = split_der(split_der(certificate)[0][1])
    _, (_, key_bits) = split_der(split_der(base64.b64decode(ca["public-key"], validate=True))[0][1])
    modulus, exponent = (int.from_bytes(content, "big") for _, content in split_der(split_der(key_bits[1:])[0][1]))
    digest = bytes.fromhex("003031300d060960864801650304020105000420") + hashlib.sha256(signed).digest()
    padded = b"\x00\x01" + digest.rjust((modulus.bit_length() + 7) // 8 - 2, b"\xff")
    return pow(int.from_bytes(signature, "big"), exponent, modulus) == int.from_bytes(padded, "big")


class Adapter:
    def __init__(self, connection):
        self.connection, self.open_links = connection, {}

    def links(self, address):
        if address not in self.open_links:
            self.open_links[address] = Links(self.connection, address)
        return self.open_links[address]

    def tenant(self, criteria):
        tenant = self.links("tenant").call("get", criteria)
        assert type(tenant["tenant-id"]) is str and type(tenant["enabled"]) is bool, tenant
        if not tenant["enabled"]:
            raise Refused("tenant disabled")
        return tenant

    def credentials(self, tenant, kind, auth_id, context):
        query = {"type": kind, "auth-id": auth_id, **context}
        found = self.links("credentials/" + tenant["tenant-id"]).call("get", query, success=(200, 201))
        assert (found["type"], found["auth-id"], found["enabled"]) == (kind, auth_id, True) and found["secrets"], found
        return found

    def by_certificate(self, login):
        tenant = self.tenant({"subject-dn": login["issuer"]})
        certificate = base64.b64decode(login["certificate"])
        cas = [ca for ca in tenant["trusted-ca"] if ca["subject-dn"] == login["issuer"] and signed_by(certificate, ca)]
        if not cas:
            raise Refused("wrong secret")
        context = {"client-certificate": login["certificate"]} if cas[0].get("auto-provisioning-enabled") else {}
        return tenant, self.credentials(tenant, "x509-cert", login["subject"], context)

    def by_secret(self, login):
        auth_id, tenant_id = login["user"].split("@", 1)
        tenant = self.tenant({"tenant-id": tenant_id})
        if "key" in login:
            found = self.credentials(tenant, "psk", auth_id, {})
            matches = base64.b64decode(found["secrets"][0]["key"], validate=True) == login["key"].encode()
        else:
            found = self.credentials(tenant, "hashed-password", auth_id, {"client-id": "an-mqtt-client"})
            matches = any(password_matches(secret, login["password"].encode()) for secret in found["secrets"])
        if not matches:
            raise Refused("wrong secret")
        return tenant, found

    def admit(self, login):
        tenant, found = self.by_certificate(login) if "certificate" in login else self.by_secret(login)
        properties = {"device_id": found["device-id"]}
        if "on_behalf_of" in login:
            properties = {"device_id": login["on_behalf_of"], "gateway_id": found["device-id"]}
        return self.links("registration/" + tenant["tenant-id"]).call("assert", properties=properties)["device-id"]


def main(url, user, password):
    connection = BlockingConnection(url, timeout=50, heartbeat=16, user=user, password=password,
                                    allowed_mechs="PLAIN", allow_insecure_mechs=True)
    adapter = Adapter(connection)
    adapter.links("tenant").check_credit_returns()
    for login in json.load(sys.stdin):
        try:
            print("admitted", adapter.admit(login))
        except Refused as refusal:
            print(refusal)
    connection.close()


main(*sys.argv[1:])
