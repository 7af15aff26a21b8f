"""Phoenix's server. It has no setting for where its gRPC port listens, and would take every address."""

from grpc.aio._server import Server
from phoenix.server.main import main

listen = Server.add_insecure_port
Server.add_insecure_port = lambda server, address: listen(server, address.replace("[::]", "127.0.0.1"))
main()
