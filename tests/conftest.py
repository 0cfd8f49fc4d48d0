import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    """Most of the tests' time goes to compiling, so optimise little, and let the workers share one fresh cache."""
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="jinvade-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    # Started in the background, the tests and the commands that they run would ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """Gives the path of a real or large simulated study. They are not part of the project, so a test may skip."""

    def path(name):
        if not (folder := os.environ.get("JINVADE_DATA")) or not Path(folder, name).exists():
            pytest.skip(f"JINVADE_DATA does not name a folder that holds {name}")
        return Path(folder, name).resolve()

    return path


@pytest.fixture(scope="session")
def browser():
    """Opens a file in headless Chromium. Returns the page, and a list that gathers its errors, dialogs and requests."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed, so no report was opened in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        running = driver.chromium.launch(executable_path=chromium)

        def open_file(path, width=1100, **options):
            page, problems = running.new_page(viewport={"width": width, "height": 800}, **options), []
            page.on("pageerror", problems.append)
            page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or problems.append(r.url))
            page.goto(path.as_uri())
            return page, problems

        yield open_file
        running.close()
