"""Holds a conversation with Qpid Proton: the JSON on stdin and stdout is defined in clients_test.go."""

import json
import sys
import uuid

from proton import Delivery, Message, SSLDomain, int32, ulong
from proton.utils import BlockingConnection


def parse_id(text):
    kind, _, value = text.partition(":")
    parsers = {"string": str, "ulong": lambda v: ulong(int(v)), "uuid": uuid.UUID, "binary": bytes.fromhex}
    return parsers[kind](value) if kind else None


def format_id(value):
    if isinstance(value, uuid.UUID):
        return "uuid:" + value.hex
    if isinstance(value, (bytes, memoryview)):
        return "binary:" + value.hex()
    if isinstance(value, int):
        return f"ulong:{int(value)}"
    return f"string:{value}"


def build(request):
    message = Message()
    message.id = parse_id(request["MessageID"])
    message.correlation_id = parse_id(request["CorrelationID"])
    message.subject = request["Subject"] or None
    message.reply_to = request["ReplyTo"] or None
    if request["Action"]:
        message.properties = {"action": request["Action"]}
    text = request["Body"]
    message.body = {"string": text, "binary": text.encode(), "data": text.encode(), "number": 7}.get(request["Section"])
    message.inferred = request["Section"] == "data"
    return message


def describe(reply):
    status = reply.properties.get("status")
    if reply.body is None:
        section, body = "none", ""
    elif isinstance(reply.body, str):
        section, body = "string", reply.body
    else:
        section, body = "data" if reply.inferred else "binary", bytes(reply.body).decode()
    return {
        "CorrelationID": format_id(reply.correlation_id),
        "Status": int(status) if type(status) is int32 else 0,
        "Properties": {name: value for name, value in reply.properties.items() if type(value) is str},
        "ContentType": reply.content_type,
        "Section": section,
        "Body": body,
    }


def connect(conversation):
    options = {"allowed_mechs": "PLAIN", "user": conversation["User"], "password": conversation["Password"]}
    if conversation["CertFile"]:
        options = {"allowed_mechs": "EXTERNAL"}
    if conversation["CAFile"]:
        domain = options["ssl_domain"] = SSLDomain(SSLDomain.MODE_CLIENT)
        domain.set_trusted_ca_db(conversation["CAFile"])
        domain.set_peer_authentication(SSLDomain.VERIFY_PEER)
        if conversation["CertFile"]:
            domain.set_credentials(conversation["CertFile"], conversation["KeyFile"], None)
    if conversation["MaxFrameSize"]:
        options["max_frame_size"] = conversation["MaxFrameSize"]
    return BlockingConnection(conversation["URL"], timeout=50, **options)


def main():
    conversation = json.load(sys.stdin.buffer)
    connection = connect(conversation)
    receiver = connection.create_receiver(conversation["Source"], credit=10)
    sender = connection.create_sender(conversation["Target"])
    outcomes = []
    for request in conversation["Requests"]:
        delivery = sender.send(build(request), error_states=[])
        if delivery.remote_state == Delivery.REJECTED:
            error = delivery.remote.condition
            outcomes.append({"Rejected": True, "Condition": error.name, "Reason": error.description})
            continue
        assert delivery.remote_state == Delivery.ACCEPTED, delivery.remote_state
        outcomes.append(describe(receiver.receive()))
        if receiver.fetcher.unsettled:
            receiver.accept()
    sender.close()
    receiver.close()
    connection.close()
    json.dump(outcomes, sys.stdout)


main()
