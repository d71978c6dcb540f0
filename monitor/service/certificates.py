"""HTTPS at home: an authority of the household's own, and the service's certificate from it.

A phone that trusts the authority trusts nothing else by it, since it may sign only for private
addresses and for this computer's own names.
"""

import ipaddress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

_AUTHORITY_DAYS, _SERVICE_DAYS = 3650, 820  # Apple's devices refuse more than 825
_PRIVATE = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "127.0.0.0/8")


def authority_file(data_dir: Path) -> Path:
    return data_dir / "tls" / "authority.crt"


def issue(data_dir: Path, address: str) -> tuple[Path, Path, bool]:
    """The files of a fresh certificate and key for `address`, and whether the authority is new."""
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    names = [_name(each) for each in dict.fromkeys((address, "localhost", "127.0.0.1"))]
    permitted: list[Any] = [x509.IPAddress(ipaddress.ip_network(each)) for each in _PRIVATE]
    permitted += [x509.DNSName("local"), x509.DNSName("localhost")]
    if not any(_within(names[0], each) for each in permitted):
        own = names[0].value
        permitted.append(
            names[0] if isinstance(own, str) else x509.IPAddress(ipaddress.ip_network(own))
        )
    path, authority, its_key = authority_file(data_dir), None, None
    if path.exists() and path.with_suffix(".key").exists():
        authority = x509.load_pem_x509_certificate(path.read_bytes())
        its_key = serialization.load_pem_private_key(path.with_suffix(".key").read_bytes(), None)
        allowed = authority.extensions.get_extension_for_class(x509.NameConstraints).value
        lasts = authority.not_valid_after_utc > datetime.now(UTC) + timedelta(_SERVICE_DAYS)
        if not (
            lasts and any(_within(names[0], each) for each in allowed.permitted_subtrees or ())
        ):
            authority = None
    if is_new := authority is None:
        its_key = ec.generate_private_key(ec.SECP256R1())
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        limits = x509.BasicConstraints(True, 0), usage, x509.NameConstraints(permitted, None)
        authority = _write(
            path, "Beatward at home", its_key, None, its_key, _AUTHORITY_DAYS, limits
        )
    purpose = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH])
    limits_of_service = (
        x509.BasicConstraints(False, None),
        purpose,
        x509.SubjectAlternativeName(names),
    )
    path, key = path.with_name("service.crt"), ec.generate_private_key(ec.SECP256R1())
    _write(path, "Beatward service", key, authority, its_key, _SERVICE_DAYS, limits_of_service)
    return path, path.with_suffix(".key"), is_new


def days_left(certificate: Path) -> int:
    from cryptography import x509

    first = x509.load_pem_x509_certificates(certificate.read_bytes())[0]
    return (first.not_valid_after_utc - datetime.now(UTC)).days


def _name(text: str) -> Any:
    from cryptography import x509

    try:
        return x509.IPAddress(ipaddress.ip_address(text))
    except ValueError:
        return x509.DNSName(text.lower())


def _within(name: Any, permitted: Any) -> bool:
    if type(name) is not type(permitted):
        return False
    if isinstance(name.value, str):
        return f".{name.value}".endswith(f".{permitted.value}")
    return name.value in permitted.value


def _write(
    path: Path, title: str, key: Any, issuer: Any, issuers_key: Any, days: int, limits: Any
) -> Any:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization

    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, title)])
    start = datetime.now(UTC) - timedelta(days=2)  # a phone's clock may be slow
    builder = (
        x509.CertificateBuilder(
            issuer.subject if issuer else subject,
            subject,
            key.public_key(),
            x509.random_serial_number(),
        )
        .not_valid_before(start)
        .not_valid_after(start + timedelta(days))
    )
    for extension in limits:
        critical = isinstance(
            extension, (x509.BasicConstraints, x509.KeyUsage, x509.NameConstraints)
        )
        builder = builder.add_extension(extension, critical)
    for identifier in (
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(issuers_key.public_key()),
    ):
        builder = builder.add_extension(identifier, False)
    certificate, pem = builder.sign(issuers_key, hashes.SHA256()), serialization.Encoding.PEM
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.with_suffix(".key").touch(mode=0o600)
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.with_suffix(".key").write_bytes(secret)
    path.write_bytes(certificate.public_bytes(pem))
    return certificate
