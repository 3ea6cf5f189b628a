"""Routes links as Qpid Dispatch does, on Qpid Proton: each client's link is mirrored on one shared
connection, in a session of its own, and credit, messages, outcomes and detaches pass end to end.

Usage: router.py LISTEN_ADDRESS SERVER_URL USER PASSWORD
"""

import sys
import uuid

from proton import Endpoint, Handler
from proton.reactor import Container


class Router(Handler):
    def on_reactor_init(self, event):
        listen, url, user, password = sys.argv[1:]
        self.server = event.container.connect(
            url, user=user, password=password, allowed_mechs="PLAIN", allow_insecure_mechs=True, reconnect=False
        )
        self.acceptor = event.container.listen(listen)

    def on_connection_remote_open(self, event):
        if event.connection.state & Endpoint.LOCAL_UNINIT:
            event.connection.open()

    def on_session_remote_open(self, event):
        if event.session.state & Endpoint.LOCAL_UNINIT:
            event.session.open()

    def on_link_remote_open(self, event):
        link = event.link
        if link.state & Endpoint.LOCAL_UNINIT:
            session = self.server.session()
            session.open()
            link.twin = (session.sender if link.is_receiver else session.receiver)(str(uuid.uuid4()))
            link.twin.twin = link
        link.twin.source.copy(link.remote_source)
        link.twin.target.copy(link.remote_target)
        link.twin.snd_settle_mode = link.remote_snd_settle_mode
        link.twin.open()

    def on_link_flow(self, event):
        link = event.link
        if link.is_sender and link.credit > link.twin.credit:
            link.twin.flow(link.credit - link.twin.credit)

    def on_delivery(self, event):
        delivery, link = event.delivery, event.link
        if link.is_receiver and delivery.readable and not delivery.partial:
            copy = link.twin.delivery(link.twin.delivery_tag())
            link.twin.stream(link.recv(delivery.pending))
            link.advance()
            link.twin.advance()
            copy.origin = delivery
            if delivery.settled:
                copy.settle()
                delivery.settle()
        elif link.is_sender and delivery.settled:
            delivery.origin.local.condition = delivery.remote.condition
            delivery.origin.update(delivery.remote_state)
            delivery.origin.settle()
            delivery.settle()

    def on_link_remote_close(self, event):
        event.link.twin.condition = event.link.remote_condition
        event.link.twin.close()
        event.link.close()

    def on_transport_closed(self, event):
        if event.connection == self.server:
            sys.exit("the server closed the connection")
        link = event.connection and event.connection.link_head(0)
        while link:
            link.twin.session.close()
            link = link.next(0)


Container(Router()).run()
