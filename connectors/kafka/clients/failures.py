"""Which failures are worth retrying, and what the libraries' errors mean to a user."""

import re

from streamsketch import SourceError

from ..health import TransientError
from ..security.web import NO_TOKEN
from ..settings import Settings

#: Failures that time will not mend, by what the libraries, OpenSSL and the brokers call them.
_CAUSES = {
    r"OAUTHBEARER token.*(\b40[0-4]\b|invalid_|unauthorized|access_denied)": NO_TOKEN,
    r"Unsupported ?SASL ?mechanism": (
        "the broker does not offer the SASL mechanism {mechanism}; set sasl.mechanism"
    ),
    r"Illegal ?SASL ?State|not valid in current SASL state": (
        "the broker does not use SASL on this port; check security.protocol, which is {protocol}"
    ),
    r"SaslAuthenticationFailed|SASL.?AUTHENTICATION.?FAILED|SASL authentication error": (
        "authentication failed: the broker rejected {credentials}"
    ),
    r"(hostname|IP address) mismatch": (
        "the broker's TLS certificate is for another host; use the name that it has"
    ),
    r"certificate verify failed": (
        "the broker's TLS certificate cannot be verified; give its CA as ssl.ca.location in "
        "`kafka_config`, and use the host name that it has"
    ),
    r"alert.(certificate.(required|unknown|expired|revoked)|bad.certificate|unknown.ca)": (
        "the broker wants a client certificate that it trusts; check ssl.certificate.location and "
        "ssl.key.location"
    ),
    r"wrong.version.number": (
        "the broker does not use TLS on this port; check security.protocol, which is {protocol}"
    ),
    r"TOPIC.?AUTHORIZATION.?FAILED": (
        "this user is not authorised for the topic, which takes an ACL to Describe it and to Read "
        "or Write it"
    ),
    r"(GROUP|CLUSTER).?AUTHORIZATION.?FAILED": "this user is not authorised for the request",
    r"UnsupportedCodec|Libraries for \w+ compression": (
        "the topic's compression codec is not installed; it comes with the extras [kafka-codecs] "
        "and [fast-kafka]"
    ),
    r"MSG_SIZE_TOO_LARGE|Message ?Size ?Too ?Large|RECORD.?LIST.?TOO.?LARGE": (
        "a message is larger than the topic's max.message.bytes; lower `batch_size`"
    ),
    r"INVALID.?TIMESTAMP": (
        "the topic refuses a record's time as too far from the present; raise its "
        "message.timestamp.before.max.ms or message.timestamp.after.max.ms"
    ),
}
#: A broker that expects another protocol hangs up or says nothing, as one that is failing does.
_IS_MUTE = re.compile(
    r"disconnected|reset by peer|closed|EOF|handshake|Invalid (response size|frame)|timed out"
    r"|timeout",
    re.IGNORECASE,
)


def is_lasting(text: str) -> bool:
    """Tell whether a library's message shows a failure that time will not mend."""
    return any(re.search(pattern, text, re.IGNORECASE) for pattern in _CAUSES)


def explain(settings: Settings, text: str, *, is_retriable: bool) -> SourceError:
    """Return the error for a library's message, with any secret removed."""
    detail = settings.redact(text)
    for pattern, cause in _CAUSES.items():
        if re.search(pattern, text, re.IGNORECASE):
            return SourceError(f"{settings}: {cause.format_map(_words(settings))} ({detail})")
    if not is_retriable:
        return SourceError(f"{settings}: the request failed ({detail})")
    if _IS_MUTE.search(text):
        # A broker that refuses a client over TLS may hang up before its alert is read.
        also = ", and whether it wants a client certificate" if "SSL" in settings.protocol else ""
        return TransientError(
            f"{settings}: cannot reach the broker; if it is running, check "
            f"security.protocol, which is {settings.protocol}{also} ({detail})"
        )
    return TransientError(f"{settings}: cannot reach the broker, or it is not ready ({detail})")


def _words(settings: Settings) -> dict[str, str]:
    mechanism = settings.properties.get("sasl.mechanism", "GSSAPI")
    has_password = mechanism.startswith(("PLAIN", "SCRAM"))
    return {
        "protocol": settings.protocol,
        "mechanism": mechanism,
        "credentials": "the user name or password" if has_password else "the credentials",
    }
