"""Small studies in memory, and ways to read a page."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
from matplotlib.image import imread
from scipy.stats import norm

import pvw_stream as pv

INLINE = ("code", "details", "summary")  # their text belongs to the cell around them


def pair(size=3000, seed=1, signals=60, chromosomes=("1", "2", "X")):
    """Columns of a current and a prior study, with hits that weights keep, gain and lose."""
    random = np.random.default_rng(seed)
    effect = np.zeros(size)
    effect[random.choice(size, signals, replace=False)] = random.choice([-4.3, 4.3], signals)
    common = {
        "SNP": [f"rs{number}" for number in range(1, size + 1)],
        "CHR": np.sort(np.resize(np.array(chromosomes), size)).tolist(),
        "BP": np.arange(1, size + 1) * 20_000,
        "EA": ["A"] * size,
        "OA": ["G"] * size,
        "N": np.full(size, 10_000),
    }
    studies = []
    for share in (1, 0.6):
        z = effect * (random.random(size) < share) + random.normal(size=size)
        studies.append(common | {"Z": z, "P": [repr(p) for p in (2 * norm.sf(np.abs(z))).tolist()]})
    studies[0]["GROUP"] = random.choice(["coding", "intron", "other"], size).tolist()
    studies[0]["W"] = random.choice([0.0, 1.0, 4.0], size)
    return studies


def without(study, *names):
    return {name: column for name, column in study.items() if name not in names}


def run(folder, current, prior=None, **options):
    tables = [pa.table(study) if isinstance(study, dict) else study for study in (current, prior)]
    with pv.run(*tables, out=folder, quiet=True, **options) as results:
        return results.summary


class Page(HTMLParser):
    """The text of a page, its tags, its pictures by name, and the rows of its tables by heading."""

    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.pictures, self.tables = "", [], {}, {}
        self._heading, self._inside = "", None
        self.feed(html)
        self.text = " ".join(self.text.split())

    @classmethod
    def of(cls, folder):
        return cls((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag == "img":
            data = base64.b64decode(attributes["src"].removeprefix("data:image/png;base64,"))
            self.pictures[attributes["id"].removeprefix("figure-")] = imread(io.BytesIO(data))
        elif tag == "h3":
            self._heading = ""
        elif tag == "tr":
            self.tables.setdefault(self._heading.strip(), []).append([])
        elif tag in ("td", "th"):
            self.tables[self._heading.strip()][-1].append("")
        if tag not in INLINE:
            self._inside = tag

    def handle_endtag(self, tag):
        if tag not in INLINE:
            self._inside = None

    def handle_data(self, data):
        if self._inside != "style":
            self.text += data
        if self._inside == "h3":
            self._heading += data
        elif self._inside in ("td", "th"):
            self.tables[self._heading.strip()][-1][-1] += data

    def column(self, table, heading):
        header, *rows = self.tables[table]
        return [row[header.index(heading)] for row in rows]
