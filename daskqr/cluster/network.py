"""Where the cluster listens, and who may connect."""

import contextlib
import socket
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import dask
import psutil
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from ..system import file_in_memory

LOOPBACK_HTTP = "127.0.0.1:0"
_MOST_CLOCK_SKEW = timedelta(hours=25)


def choose_interface(requested: str | None, one_host: bool) -> str | None:
    """The interface to listen on. None leaves it to Dask, which takes that of the default route."""
    addresses = {
        name: [entry.address for entry in entries if entry.family == socket.AF_INET]
        for name, entries in psutil.net_if_addrs().items()
    }
    if requested is not None:
        if not addresses.get(requested):
            usable = ", ".join(name for name in addresses if addresses[name])
            raise ValueError(f"{socket.gethostname()} has no IPv4 interface {requested!r}; choose from {usable}")
        return requested
    try:
        wanted = "127.0.0.1" if one_host else socket.gethostbyname(socket.gethostname())
    except OSError:
        return None
    if wanted.startswith("127.") and not one_host:
        return None
    return next((name for name in addresses if wanted in addresses[name]), None)


def new_credentials() -> tuple[str, str]:
    """A self-signed certificate and its key, as PEM texts. Dask's own would be refused by a host with a slow clock."""
    key, now = rsa.generate_private_key(public_exponent=65537, key_size=2048), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=daskqr")
    builder = x509.CertificateBuilder().subject_name(name).issuer_name(name).public_key(key.public_key())
    builder = builder.not_valid_before(now - _MOST_CLOCK_SKEW).not_valid_after(now + timedelta(days=365))
    builder = builder.serial_number(x509.random_serial_number())
    pem = serialization.Encoding.PEM
    key_text = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return builder.sign(key, hashes.SHA256()).public_bytes(pem).decode(), key_text.decode()


@contextlib.contextmanager
def mutual_tls(credentials: tuple[str, str]) -> Iterator[None]:
    """Within it, every Dask connection of this process presents, and demands, the credentials."""
    with _readable(credentials[0]) as certificate, _readable(credentials[1]) as key:
        settings: dict[str, object] = {"require-encryption": True, "tls.ca-file": certificate}
        for role in ("scheduler", "worker", "client"):
            settings |= {f"tls.{role}.cert": certificate, f"tls.{role}.key": key}
        with dask.config.set({f"distributed.comm.{name}": value for name, value in settings.items()}):
            yield


@contextlib.contextmanager
def _readable(pem: str) -> Iterator[str]:
    """A path if one can be on no disk. Given the text, Dask writes it for a moment to TMPDIR, which may be shared."""
    with file_in_memory(pem) as path:
        yield pem if path is None else str(path)
