"""Serving the page on loopback, with nothing reported to anyone."""

import json
import os
import socket
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from meanfield import InputError
from meanfield.internal import checks

HOST = "127.0.0.1"
# Solara imports the page by name, so the flags reach it through the environment.
SETTINGS_VARIABLE = "GRAPHON_ABM_PAGE"
MOST_AGENTS = 1000


def serve(
    settings: dict[str, Any], port: int, open_browser: bool, stop: Callable[[], None]
) -> None:
    checks.whole("n", settings["n"], 2, MOST_AGENTS)
    checks.whole("port", port, 1, 65535)
    if not all(map(find_spec, ("solara", "altair", "uvicorn"))):
        raise InputError(
            "the page needs the extra 'app': in the project's folder, pip install '.[app]'"
        )
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        raise InputError(f"port {port} is in use or not allowed; choose another") from None
    os.environ[SETTINGS_VARIABLE] = json.dumps(settings)
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "False"
    os.environ["SOLARA_THEME_SHOW_BANNER"] = "False"
    # Solara's advice on Mesa's own components, and on cookies behind a proxy, is not for our users.
    warnings.filterwarnings("ignore", category=UserWarning, module="solara")
    import uvicorn
    from solara.__main__ import cli

    flags = ["--host", HOST, "--port", str(port), "--production", "--no-check-version"]
    opening = "--open" if open_browser else "--no-open"
    # The server would stop in its own time, and print a traceback. The page has nothing to save.
    uvicorn.Server.handle_exit = lambda *_, **__: stop()  # type: ignore[method-assign]
    # Not through `cli.main`, which would turn Ctrl-C into an error of its own.
    with cli.make_context("solara", ["run", "experiments.app.page", *flags, opening]) as context:
        cli.invoke(context)
