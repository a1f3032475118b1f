"""Several Kafka brokers on loopback, which clients reach through proxies that can cut their connections."""

import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from margind_streams.local.broker import LocalKafka
from margind_streams.local.process import LOOPBACK, claim_port, free_port


class Proxy:
    """Forwards a port of its own to a server that this test started."""

    def __init__(self, target_port):
        self._listener, self._target, self._open = claim_port(), (LOOPBACK, target_port), set()
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._forward, args=(self._listener.accept()[0],), daemon=True).start()

    def _forward(self, client):
        with suppress(OSError, ValueError), client, socket.create_connection(self._target) as server:
            self._open.add(client)
            try:
                for end in (client, server):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                poller, ends = select.poll(), {client.fileno(): (client, server), server.fileno(): (server, client)}
                for number in ends:
                    poller.register(number, select.POLLIN)
                while True:
                    for number, _ in poller.poll():
                        source, sink = ends[number]
                        if not (data := source.recv(1 << 20)):
                            return
                        sink.sendall(data)
            finally:
                self._open.discard(client)

    def cut(self):
        for client in list(self._open):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()


class Brokers:
    """Node n is `nodes[n - 1]`. The first `voters` are controllers too."""

    def __init__(self, folder, count, voters, overrides=()):
        self.nodes = [LocalKafka(folder / f"kafka-{number}") for number in range(count)]
        self.proxies = [Proxy(node.port) for node in self.nodes]
        self.servers = ",".join(f"{LOOPBACK}:{proxy.port}" for proxy in self.proxies)
        controllers = [f"{LOOPBACK}:{free_port()}" for _ in range(voters)]
        for number, (node, proxy) in enumerate(zip(self.nodes, self.proxies, strict=True)):
            inside, votes = f"INSIDE://{LOOPBACK}:{free_port()}", number < voters
            node.cluster_id = self.nodes[0].cluster_id
            node.properties |= {
                "node.id": number + 1,
                "process.roles": "broker,controller" if votes else "broker",
                "controller.quorum.voters": ",".join(f"{n}@{address}" for n, address in enumerate(controllers, 1)),
                "listeners": f"PLAINTEXT://{node.servers},{inside}"
                + (f",CONTROLLER://{controllers[number]}" if votes else ""),
                "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{proxy.port},{inside}",
                "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT",
                "inter.broker.listener.name": "INSIDE",
                "offsets.topic.replication.factor": count,
                "transaction.state.log.replication.factor": count,
                "transaction.state.log.min.isr": max(count - 1, 1),
                **dict(overrides),
            }

    def __enter__(self):
        with ThreadPoolExecutor() as threads:  # none is up until the controllers have a quorum
            list(threads.map(LocalKafka.start, self.nodes))
        return self

    def __exit__(self, *_):
        for node, proxy in zip(self.nodes, self.proxies, strict=True):
            node.kill()
            proxy.close()
