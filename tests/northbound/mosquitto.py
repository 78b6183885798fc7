"""A real broker on loopback."""

import getpass
import socket
import subprocess
import time


class Mosquitto:
    def __init__(self, program, folder, settings="allow_anonymous true"):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._command = [program, "-c", folder / "mosquitto.conf"]
        self._command[-1].write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\nlog_dest none\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=self._command[-1].parent, stderr=subprocess.DEVNULL)
        while self.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.01)
        raise RuntimeError("mosquitto did not start")

    def stop(self, *_):
        self.process.terminate()
        self.process.wait()

    __enter__, __exit__ = start, stop
