"""Serving the browser page to this machine only, with Solara's telemetry switched off."""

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
MAX_AGENTS_ON_PAGE = 1000
_MAX_PORT = 65535


def serve(
    settings: dict[str, Any], port: int, open_browser: bool, stop: Callable[[], None]
) -> None:
    """Serve the page until the user interrupts it, and then call `stop`.

    `settings` holds what the page starts with: "n", "seed", and the model's flags under "model".
    """
    checks.whole("n", settings["n"], 2, MAX_AGENTS_ON_PAGE)
    checks.whole("port", port, 1, _MAX_PORT)
    _require_packages()
    _require_free_port(port)
    os.environ[SETTINGS_VARIABLE] = json.dumps(settings)
    _run_solara(port, open_browser, stop)


def _require_packages() -> None:
    if not all(find_spec(package) for package in ("solara", "altair", "uvicorn")):
        raise InputError(
            "the page needs the extra 'app': in the project's folder, pip install '.[app]'"
        )


def _require_free_port(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        raise InputError(f"port {port} is in use or not allowed; choose another") from None


def _run_solara(port: int, open_browser: bool, stop: Callable[[], None]) -> None:
    """Do what the command `solara run` does, but in this process."""
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "False"
    os.environ["SOLARA_THEME_SHOW_BANNER"] = "False"
    # Solara's advice on Mesa's own components, and on cookies behind a proxy, is not for our users.
    warnings.filterwarnings("ignore", category=UserWarning, module="solara")
    import uvicorn
    from solara.__main__ import cli

    flags = ["--host", HOST, "--port", str(port), "--production", "--no-check-version"]
    flags.append("--open" if open_browser else "--no-open")
    # The server would stop in its own time, and print a traceback. The page has nothing to save.
    uvicorn.Server.handle_exit = lambda *_, **__: stop()  # type: ignore[method-assign]
    # Not through `cli.main`, which would turn Ctrl-C into an error of its own.
    with cli.make_context("solara", ["run", "experiments.app.page", *flags]) as context:
        cli.invoke(context)
