"""A server that stands for every host, with their layouts and their faults."""

import hashlib
import io
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import zstandard

CATALOG = "ftp.ebi.ac.uk/pub/databases/gwas/summary_statistics"
SCORES = "pan-ukb-us-east-1.s3.amazonaws.com/ld_release/UKBB.ALL.ldscore.tar.gz"
EUR_PANEL = "vu.data.surfsara.nl/index.php/s/VZNByNwpD8qqINe/download"
GENCODE = "ftp.ebi.ac.uk/pub/databases/gencode/Gencode_human/release_46"
PAGE = b"\n<!DOCTYPE html>\n<html><body>Please log in</body></html>"
_MODIFIED = "Tue, 16 Jan 2024 10:00:00 GMT"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mirror, path = self.server, self.path[1:]
        mirror.asked.append((path, self.headers["Range"]))
        fault = mirror.faults[path].pop(0) if mirror.faults.get(path) else None
        content = mirror.files.get(path, mirror.in_place_of_missing)
        if isinstance(fault, int) or content is None:
            self.send_error(fault or 404)
            return
        content = {"page": PAGE, "garbled": content[:-9] + b"123456789"}.get(fault, content)
        is_part = mirror.resumes and self.headers["Range"] and self.headers["If-Range"] == _MODIFIED
        content = content[int(self.headers["Range"][6:-1]) :] if is_part else content
        self.send_response(206 if is_part else 200)
        self.send_header("Last-Modified", _MODIFIED)
        if fault != "cut in silence":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if fault in ("cut", "cut in silence") else content)

    def log_message(self, *_):
        pass


class Mirror(ThreadingHTTPServer):
    """`files` has the content of each HOST/PATH, and `faults` what goes wrong with its next requests."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.faults, self.asked = {}, {}, []
        self.resumes, self.in_place_of_missing = True, None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def publish(self, folder, files, checksums="md5sum.txt"):
        self.files |= {f"{folder}/{name}": content for name, content in files.items()}
        if checksums:
            lines = (f"{hashlib.md5(content).hexdigest()}  {name}\n" for name, content in files.items())
            self.files[f"{folder}/{checksums}"] = "".join(lines).encode()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files, compression="gz"):
    """A file whose content is text is a link to that path."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz" if compression == "gz" else "w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, str):
                member.type, member.linkname, content = tarfile.SYMTYPE, content, b""
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue() if compression == "gz" else zstandard.compress(buffer.getvalue())


def scores_archive(table):
    """Pan-UK Biobank's archive, with this gzipped table as the European scores."""
    files = {}
    for ancestry in ("AFR", "AMR", "CSA", "EAS", "EUR", "MID"):
        for ending in ("l2.M", "l2.ldscore.gz", "8LDMS.l2.ldscore.gz", "rsid.l2.ldscore.gz"):
            files[f"UKBB.ALL.ldscore/UKBB.{ancestry}.{ending}"] = f"{ancestry} {ending}".encode()
    return tarred(files | {"UKBB.ALL.ldscore/UKBB.EUR.rsid.l2.ldscore.gz": table})
