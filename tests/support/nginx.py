"""An nginx of the test's own on loopback, which shows a daemon under a prefix with TLS."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.daemon import PATIENCE_S, eventually

PREFIX = "/user/me%40lab/proxy/8750"
# A request's X-Manner header chooses which kind of proxy it meets.
MANNERS = ["strips", "strips rewrites-host", "keeps", "keeps rewrites-host"]
_CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    proxy_max_temp_file_size 0;
    map $request_uri $stripped {{ ~^{prefix}/?(?<rest>.*) /$rest; default ""; }}
    map $http_x_manner $passed_uri {{ ~keeps $request_uri; default $stripped; }}
    map $http_x_manner $passed_host {{ ~rewrites-host $proxy_host; default $http_host; }}
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate certificate.pem;
        ssl_certificate_key key.pem;
        location / {{
            if ($stripped = "") {{ return 404; }}
            proxy_pass {upstream}$passed_uri;
            proxy_set_header Host $passed_host;
        }}
    }}
}}
"""
_CERTIFY = (
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
    "-subj /CN=hub.localhost -keyout key.pem -out certificate.pem"
)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def nginx(folder, port, upstream):
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
    if not (program and shutil.which("openssl")):
        (pytest.fail if "CI" in os.environ else pytest.skip)("nginx or openssl is not installed")
    subprocess.run(_CERTIFY.split(), cwd=folder, check=True, capture_output=True)
    (folder / "nginx.conf").write_text(_CONFIG.format(prefix=PREFIX, port=port, upstream=upstream))
    process = subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"])

    def is_listening():
        assert process.poll() is None, "nginx has ended"
        return (folder / "nginx.pid").exists()

    try:
        eventually(is_listening)
        yield
    finally:
        process.terminate()
        process.wait(PATIENCE_S)
