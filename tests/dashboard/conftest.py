import os
import threading

import pytest

from wandb_server import Server


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A stand-in that W&B is pointed at, with a made-up key and none of the user's settings."""
    stand_in = Server()
    threading.Thread(target=stand_in.serve_forever, args=[0.01], daemon=True).start()
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    settings = {"BASE_URL": stand_in.url, "API_KEY": 40 * "k", "ERROR_REPORTING": "false"}
    for name, value in (settings | {"CONFIG_DIR": str(tmp_path)}).items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield stand_in
    stand_in.shutdown()
    stand_in.server_close()
