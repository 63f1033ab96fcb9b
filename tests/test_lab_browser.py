"""JupyterLab, in a real browser, runs a lab notebook, and a slider changes its picture."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).parents[1] / "nbs" / "11_lab" / "01_loss_lab.ipynb"
PATIENCE = 180  # seconds; every wait ends as soon as its condition holds
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},  # every cell stays on the page
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
PICTURE = "document.querySelector('img.widget-image')"
# The address of an image changes even if its content does not, so compare the pixels.
PIXELS = f"""() => {{
    const image = {PICTURE}, canvas = document.createElement('canvas');
    if (!image?.complete || !image.naturalWidth) return null;
    canvas.getContext('2d').drawImage(image, 0, 0, canvas.width, canvas.height);
    return canvas.toDataURL();
}}"""


def address(server, runtime, log):
    """Wait for the server to say which free port it took."""
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        try:
            info = json.loads((runtime / f"jpserver-{server.pid}.json").read_text())
            return f"http://127.0.0.1:{info['port']}"
        except (FileNotFoundError, json.JSONDecodeError):
            time.sleep(0.1)
    pytest.fail(f"JupyterLab did not start:\n{log.read_text()}")


@pytest.fixture
def notebook_url(browser, tmp_path):
    """A copy of the notebook, served by a JupyterLab that has none of the user's settings."""
    root, log, token = tmp_path / "root", tmp_path / "log", secrets.token_hex()
    root.mkdir()
    shutil.copy(NOTEBOOK, root)
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    env = os.environ | {name: str(tmp_path / name) for name in folders} | {"JUPYTER_TOKEN": token}
    env.pop("MPLBACKEND", None)
    for name, content in SETTINGS.items():
        path = tmp_path / "JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab" / name
        path.parent.mkdir(parents=True)
        path.with_suffix(".jupyterlab-settings").write_text(json.dumps(content))
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"),
        *("--ip=127.0.0.1", "--port=0", "--expose-app-in-browser", "--LabApp.news_url=None"),
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with log.open("w") as output:
        server = subprocess.Popen(
            command, cwd=root, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    try:
        base = address(server, tmp_path / "JUPYTER_RUNTIME_DIR", log)
        yield f"{base}/lab/tree/{NOTEBOOK.name}?token={token}"
    finally:
        server.terminate()  # it stops its kernels first
        try:
            server.wait(30)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()
        print(log.read_text())  # shown only if the test fails


def run_all(page, url):
    page.set_default_timeout(1000 * PATIENCE)
    page.goto(url)
    page.wait_for_function(f"{KERNEL}?.connectionStatus === 'connected'")
    page.wait_for_function(f"{KERNEL}.status === 'idle'")
    page.locator(".jp-RenderedImage img").wait_for()  # until it is run, the lab is a still
    page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
    errors = page.locator("[data-mime-type='application/vnd.jupyter.stderr']", has_text="Error")
    page.locator("img.widget-image").or_(errors).first.wait_for()
    assert errors.all_inner_texts() == []


def test_a_slider_changes_the_picture(notebook_url, page):
    run_all(page, notebook_url)
    first = page.wait_for_function(PIXELS).json_value()
    slider = page.locator(".widget-slider", has_text="scale λ")
    assert slider.locator(".widget-readout").inner_text() == "1"

    slider.locator(".noUi-handle").press("ArrowRight")
    page.wait_for_function(f"first => ![null, first].includes(({PIXELS})())", arg=first)
    assert slider.locator(".widget-readout").inner_text() == "1.5"

    slider.locator(".noUi-handle").press("ArrowLeft")
    page.wait_for_function(f"first => ({PIXELS})() === first", arg=first)
