"""The interfaces of `edge-agent run` as a process."""

import json
import subprocess
import sys
import urllib.request

from tests.northbound.mosquitto import Mosquitto
from tests.northbound.room import HTTP, with_tables
from tests.processes import simulator, started
from tests.rig import site_file


def test_all_four_show_one_status_and_a_killed_agent_leaves_its_will(tmp_path, tool, cli):
    with simulator() as (meter, battery), Mosquitto(tool("mosquitto"), tmp_path) as broker:
        tables = HTTP + f'[scada]\nlisten = "127.0.0.1:0"\n[mqtt]\nsite = "a"\nbroker = "{broker.url}"'
        config = site_file(tmp_path, {":5020": f":{meter}", ':5021"': f':{battery}"'} | with_tables(tables))

        def fleet():
            [site] = json.loads(cli("fleet", "--broker", broker.url, "--wait-s", 0.3, "--json")[1])
            return site["condition"]

        with started("run", "--config", config) as agent:
            events = {}
            while not {"http", "scada", "broker_connected", "device_found"} <= events.keys():
                event = json.loads(agent.stderr.readline())
                events[event.get("interface", event["event"])] = event
            with urllib.request.urlopen(f"http://{events['http']['address']}/api/status") as reply:
                assert json.load(reply).keys() == json.loads(cli("status", "--config", config, "--json")[1]).keys()
            port = events["scada"]["address"].partition(":")[2]
            assert "[0]: \t1" in subprocess.check_output(
                [tool("mbpoll"), "-10", "-r0", "-p", port, "127.0.0.1"], text=True
            )
            assert fleet() in ("ok", "new-peak")  # An interval may just have turned.
        assert fleet() == "offline"


def test_the_daemon_imports_no_interface_that_is_not_configured():
    code = "import sys, edge_agent.cli.main, edge_agent.daemon.service; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "edge_agent.daemon.interfaces" in modules
    assert not modules & {"aiohttp", "paho", "prometheus_client", "edge_agent.northbound.scada"}
    assert not modules & {"apprise", "edge_agent.northbound.notify"}
