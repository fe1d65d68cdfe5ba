import contextlib
import ssl
import subprocess

import pytest

from coopreg.runtime.mqtt.login import tls_context
from support import system_tool

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


def shake_hands(client, server, host):
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = [
        client.wrap_bio(back, there, server_hostname=host),
        server.wrap_bio(there, back, server_side=True),
    ]
    for end in ends * 2:
        with contextlib.suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends[0].getpeercert()


def test_a_ca_as_mosquittos_manual_makes_it_is_trusted_on_every_python(tmp_path, monkeypatch):
    for command in (
        f"req -new -x509 {KEY} -days 2 -extensions v3_ca -subj /CN=lab -keyout ca.key -out ca.crt",
        f"req -new {KEY} -subj /CN=hub -keyout hub.key -out hub.csr",
        "x509 -req -in hub.csr -CA ca.crt -CAkey ca.key -CAcreateserial -days 2 -out hub.crt",
    ):
        subprocess.run(
            [system_tool("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True
        )
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "hub.crt", tmp_path / "hub.key")
    default = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(as_in_python_3_13(cafile=tmp_path / "ca.crt"), server, "hub")
    assert shake_hands(tls_context(tmp_path / "ca.crt"), server, "hub")
    for ca_file, host in ((tmp_path / "ca.crt", "another"), (None, "hub")):
        with pytest.raises(ssl.SSLCertVerificationError):
            shake_hands(tls_context(ca_file), server, host)
