"""asyncua's server on loopback. It is slow to build, so the tests share one."""

import pytest

from metering.times import to_datetime
from tests.servers import free_port
from tests.servers.background import BackgroundLoop

NAMESPACE = "urn:test:plant"
USER, PASSWORD = "meter", "correct horse"


class OpcUaServer:
    """Variables are `ns=2;s=NAME`. It lets in anonymous clients, and USER with PASSWORD."""

    def __init__(self, folder):
        from tests.servers.certificates import self_signed

        self.url = f"opc.tcp://127.0.0.1:{free_port()}/plant"
        self.certificate, self._key = self_signed(folder, "server")
        self._loop = BackgroundLoop()
        self._names = set()
        self._server = self._loop.run(self._build())
        self.running = False

    async def _build(self):
        from asyncua import Server

        server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        await server.load_certificate(self.certificate)
        await server.load_private_key(self._key)
        await server.register_namespace(NAMESPACE)
        return server

    def get_user(self, iserver, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        if username is None or (username, password) == (USER, PASSWORD):
            return User(role=UserRole.User)
        return None

    def start(self):
        if not self.running:
            self._server.iserver._stop = False  # or its clock would stand still after a restart
            self._loop.run(self._server.start())
            self.running = True

    def stop(self):
        if self.running:
            self._loop.run(self._server.stop())
            self.running = False

    def close(self):
        self.stop()
        self._loop.close()

    def write(self, name, value, time=None, status=0):
        """`time` is the source time stamp, in microseconds."""
        self._loop.run(self._write(name, value, time and to_datetime(time), status))

    async def _write(self, name, value, moment, status):
        from asyncua import ua

        node = ua.NodeId(name, 2)
        if name not in self._names:
            self._names.add(name)
            await self._server.nodes.objects.add_variable(node, f"2:{name}", value)
        data = ua.DataValue(ua.Variant(value), ua.StatusCode(status), SourceTimestamp=moment)
        await self._server.write_attribute_value(node, data)


@pytest.fixture(scope="session")
def _opcua_server(tmp_path_factory):
    server = OpcUaServer(tmp_path_factory.mktemp("opcua"))
    yield server
    server.close()


@pytest.fixture
def opcua(_opcua_server):
    _opcua_server.start()
    return _opcua_server
