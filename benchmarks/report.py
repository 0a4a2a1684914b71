"""Time the report: writing it, opening it in Chromium, and its clicks.

Run `python benchmarks/report.py [FOLDER]`, which keeps the pages in FOLDER. It needs playwright,
chromium on the path, and 6 GB of memory. Each fit is made at the planted groups. A network of a
million vertices is copies of a smaller one, since only its size matters here.
"""

import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright
from uneven import with_hubs

import jwsbm

CASES = [(50, 3, 1), (20_000, 3, 50), (20_000, 1_000, 1), (20_000, 1_000, 50)]  # n, K, copies
# Each is timed until the browser has drawn the next frame.
ACTIONS = {
    "open a group": "byId('open').value = 1; byId('open').dispatchEvent(new Event('change'))",
    "first search": "byId('find').value = 'v1'; byId('find').dispatchEvent(new Event('input'))",
    "next search": "byId('find').value = 'v12'; byId('find').dispatchEvent(new Event('input'))",
    "matrix": "byId('kinds').children[1].click()",
}
TIMED = """async () => {{
  const start = performance.now();
  {};
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return (performance.now() - start) / 1000;
}}"""


def planted(n: int, k: int) -> jwsbm.Fit:
    network, truth = with_hubs(n, k, seed=0)
    model = {"weights": "lognormal", "degree_corrected": False, "priors": "fixed", "method": "vb"}
    return jwsbm.fit(network, k, start=truth, restarts=0, effort=0, max_iterations=1, **model)


def copied(fit: jwsbm.Fit, copies: int) -> jwsbm.Fit:
    """Return the fit of so many separate copies of the network, with the same groups."""
    n, (edges,), (model,) = fit.network.n, fit.network.layers, fit.layers
    shifts = n * np.arange(copies, dtype=np.int32)[:, None]
    edges = replace(
        edges,
        source=(edges.source + shifts).ravel(),
        target=(edges.target + shifts).ravel(),
        weights=tuple(replace(one, values=np.tile(one.values, copies)) for one in edges.weights),
    )
    weights = tuple(replace(one, count=copies * one.count) for one in model.weights)
    model = replace(model, edges=copies * model.edges, pairs=copies**2 * model.pairs)
    names = [f"v{at}" for at in np.random.default_rng(0).permutation(n * copies)]
    return replace(
        fit,
        network=replace(fit.network, names=names, layers=(edges,)),
        mu=np.tile(fit.mu.astype(np.float32), (copies, 1)),
        layers=(replace(model, weights=weights),),
    )


def measure(fit: jwsbm.Fit, path: Path, browser: Browser) -> list[str]:
    wall, cpu = time.perf_counter(), time.process_time()
    jwsbm.report.write_report(fit, path)
    written = f"{time.perf_counter() - wall:.1f} ({time.process_time() - cpu:.1f})"
    page = browser.new_page(offline=True)
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("#panel h3")
    seconds = [time.perf_counter() - start]
    seconds += [page.evaluate(TIMED.format(action)) for action in ACTIONS.values()]
    page.close()
    sizes = (f"{count:,}" for count in (fit.network.n, fit.network.m, fit.k))
    return [*sizes, f"{path.stat().st_size / 1e6:.1f}", written, *(f"{s:.2f}" for s in seconds)]


def main() -> None:
    header = ["vertices", "edges", "K", "MB", "write (CPU)", "load", *ACTIONS]
    print("|", " | ".join(header), "|\n|" + "---|" * len(header))
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for n, k, copies in CASES:
            fit = copied(planted(n, k), copies)
            row = measure(fit, folder / f"report-{n * copies}-{k}.html", browser)
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
