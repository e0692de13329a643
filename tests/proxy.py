"""A loopback TCP proxy that can stall, silence, cut and refuse its connections."""

import socket
import threading
from contextlib import ExitStack, suppress


class Link:
    def __init__(self, client, server):
        self.ends = (client, server)
        self.is_silent = False

    def cut(self):
        for end in self.ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class Proxy(ExitStack):
    def __init__(self, upstream_port):
        super().__init__()
        self.listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.port, self.upstream_port = self.listener.getsockname()[1], upstream_port
        self.links, self.is_refusing, self.flowing = set(), False, threading.Event()
        # Bytes that, when a client next sends them, get through and then cut the connection.
        self.cut_after = None
        self.flowing.set()
        self.callback(self.cut)
        self.callback(self.listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with suppress(OSError):
            while True:
                client = self.listener.accept()[0]
                if self.is_refusing:
                    client.close()
                    continue
                link = Link(client, socket.create_connection(("127.0.0.1", self.upstream_port)))
                self.links.add(link)
                threading.Thread(target=self.carry, args=[link], daemon=True).start()

    def carry(self, link):
        for end in link.ends:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        answers = threading.Thread(target=self.pump, args=[link, *link.ends[::-1]], daemon=True)
        answers.start()
        self.pump(link, *link.ends)
        answers.join()
        self.links.discard(link)
        for end in link.ends:
            end.close()

    def pump(self, link, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.flowing.wait()
                is_last = source is link.ends[0] and self.cut_after is not None and self.cut_after in data
                if is_last:
                    self.cut_after = None
                    source.shutdown(socket.SHUT_RDWR)
                if not link.is_silent:
                    target.sendall(data)
        # On a silent connection, even its end goes unheard.
        if not link.is_silent:
            with suppress(OSError):
                target.shutdown(socket.SHUT_WR)

    def cut(self):
        for link in list(self.links):
            link.cut()

    def silence(self):
        """The connections that are open now stay so, and never carry anything again."""
        for link in list(self.links):
            link.is_silent = True
