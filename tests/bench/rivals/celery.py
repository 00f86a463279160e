import contextlib
import os
import sys

from tests.bench.loop import until
from tests.bench.rivals.stack import PROGRAMS, Stack, find, free_port, install

PACKAGES = ["celery==5.7.0", "gevent", "urllib3"]
WORKER = ["--pool=gevent", "--concurrency=64"]  # the pool that Celery advises for HTTP requests


class Celery:
    name = "Celery"

    def prepare(self):
        # Debian's /usr/sbin/rabbitmq-server is a wrapper for the system's own broker.
        self._rabbitmq = find("rabbitmq-server", "rabbitmq-server", "/usr/lib/rabbitmq/bin")
        self._epmd = find("epmd", "rabbitmq-server")
        pip = [sys.executable, "-m", "pip", "install", "--target", "."]
        self._packages = install(pip, PACKAGES)
        return (
            f"aiohttp, {PACKAGES[0]} ({' '.join(WORKER)}), RabbitMQ; "
            "durable: persistent messages, publisher confirms, late acks"
        )

    @contextlib.asynccontextmanager
    async def start(self, bench):
        with Stack(bench) as stack:
            env = {
                "BROKER_URL": await self._start_broker(stack),
                "PYTHONPATH": os.pathsep.join([str(self._packages), str(PROGRAMS)]),
            }
            log = await stack.start(
                "worker",
                *(sys.executable, "-m", "celery", "--app=celery_queue", "worker", *WORKER),
                *("--without-gossip", "--without-mingle", "--without-heartbeat"),
                env=env,
            )
            program = PROGRAMS / "celery_queue.py"
            await stack.start("front", sys.executable, program, port=stack.system.port, env=env)
            await until(lambda: b"worker is ready" in log.read_bytes(), "the Celery worker")
            yield stack.system

    async def _start_broker(self, stack):
        folder, port, epmd_port = stack.folder, free_port(), free_port()
        # Left alone, Erlang starts a port mapper that listens everywhere and outlives the broker.
        await stack.start(
            "epmd", self._epmd, "-address", "127.0.0.1", "-port", epmd_port, port=epmd_port
        )
        (folder / "rabbitmq.conf").write_text(f"listeners.tcp.1 = 127.0.0.1:{port}\n")
        (folder / "plugins").write_text("[].\n")
        (folder / "env.conf").touch()
        env = {
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(epmd_port),
            "ERL_AFLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_NODENAME": "bench@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONF_ENV_FILE": str(folder / "env.conf"),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(folder / "advanced.config"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder / "logs"),
            # No busy waiting, since the broker shares its cores.
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+sbwt none +sbwtdcpu none +sbwtdio none",
        }
        await stack.start("rabbitmq", self._rabbitmq, port=port, env=env)
        return f"amqp://guest:guest@127.0.0.1:{port}//"
