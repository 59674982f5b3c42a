__version__ = "0.4.0"


def check_version(client_version: str) -> None:
    if client_version != __version__:
        raise RuntimeError(
            f"this worker has daskqr {__version__}, but the client has {client_version}; "
            "install the same version on the client, the scheduler and every worker"
        )
