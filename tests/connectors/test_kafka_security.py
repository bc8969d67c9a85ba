"""TLS, SASL and the properties that people bring, with each client, on loopback."""

import json
import logging
import ssl
import time
from base64 import b64encode, urlsafe_b64encode
from contextlib import closing

import pytest
import trustme
from support.brokers.broker import Broker
from support.brokers.gateway import Gateway, Web

import streamsketch as ss
from streamsketch_connectors.kafka.clients import choice
from streamsketch_connectors.kafka.settings import Settings

pytestmark = pytest.mark.slow

PLAIN = "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=PLAIN\n"
MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule"
AUTHORITY = trustme.CA()


@pytest.fixture(scope="module")
def topic(tmp_path_factory):
    with closing(Broker(tmp_path_factory.mktemp("broker"), may_be_external=False)) as broker:
        topic = broker.topic()
        topic.send(["+,a,b"])
        yield topic


@pytest.fixture(params=["kafka-python", "confluent-kafka"])
def client(request, monkeypatch):
    monkeypatch.setenv("STREAMSKETCH_KAFKA_CLIENT", request.param)
    monkeypatch.setenv("no_proxy", "*")
    return request.param


@pytest.fixture
def read(client, cli, write, topic, caplog):
    """Read the topic through a gateway, and check that no secret has been shown."""
    caplog.set_level(logging.DEBUG)

    def read(properties, *flags, **gateway):
        with closing(Gateway(topic.broker, **gateway)) as front:
            config = write(properties, "client.properties")
            result = cli("components", front.url(topic), "--kafka-config", config, "--json", *flags)
        assert "hunter" not in str(result) + caplog.text
        return result

    return read


def server_tls(host="127.0.0.1", *, wants_certificate=False):
    context = ssl.create_default_context(
        ssl.Purpose.CLIENT_AUTH, cadata=AUTHORITY.cert_pem.bytes().decode()
    )
    context.verify_mode = ssl.CERT_REQUIRED if wants_certificate else ssl.CERT_NONE
    AUTHORITY.issue_cert(host).configure_cert(context)
    return context


def inline(blob, line_end=" \\\n  "):
    return blob.bytes().decode().strip().replace("\n", line_end)


def password_is(password):
    return {"mechanism": "PLAIN", "accepts": lambda said: said.endswith(b"\0ann\0" + password)}


def test_a_java_clients_file_works_as_it_is(read, write):
    store = AUTHORITY.issue_cert("client.example").private_key_and_cert_chain_pem.bytes()
    properties = (
        "bootstrap.servers=unused\n# a comment that ends in \\\nsecurity.protocol=SASL_SSL\n"
        "ssl.protocol=TLSv1.3\nssl.enabled.protocols=TLSv1.2,TLSv1.3\nssl.truststore.type=PEM\n"
        f"ssl.truststore.location = {write(AUTHORITY.cert_pem.bytes(), 'ca.pem')}\n"
        f"ssl.truststore.password=hunter3\nssl.keystore.location: {write(store, 'client.pem')}\n"
        "ssl.keystore.password=hunter4\nsasl.login.refresh.window.factor=0.8\n"
        f"sasl.mechanism=PLAIN\nsasl.jaas.config={MODULE} required \\\n"
        '  username="ann" password="hunter2";\nsession.timeout.ms=45000\n'
    )
    tls = server_tls(wants_certificate=True)
    assert read(properties, tls=tls, **password_is(b"hunter2")).json["events"] == 1


@pytest.mark.parametrize("line_end", [" \\\n  ", "\\n"], ids=["continued", "escaped"])
def test_inline_pem(read, line_end):
    own = AUTHORITY.issue_cert("client.example")
    properties = (
        "security.protocol=SSL\nssl.keystore.type=PEM\n"
        f"ssl.truststore.certificates={inline(AUTHORITY.cert_pem, line_end)}\n"
        f"ssl.keystore.certificate.chain={inline(own.cert_chain_pems[0], line_end)}\n"
        f"ssl.keystore.key={inline(own.private_key_pem, line_end)}\n"
    )
    assert read(properties, tls=server_tls(wants_certificate=True)).json["events"] == 1


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_a_wrong_password_says_so_at_once(read, mechanism):
    start, attempts = time.monotonic(), []
    properties = PLAIN.replace("=PLAIN", f"={mechanism}") + "sasl.username=a\nsasl.password=hunter3"
    result = read(properties, mechanism=mechanism, accepts=attempts.append)
    assert 1 <= len(attempts) <= 5  # many more might lock the account
    assert result.is_refusal("authentication failed", "user name or password")
    assert time.monotonic() - start < 7  # which is less than one request's timeout


def test_a_password_that_is_revoked_ends_a_follow(client, topic, write):
    config = write(PLAIN + "sasl.username=ann\nsasl.password=hunter2")
    with closing(Gateway(topic.broker, **password_is(b"hunter2"))) as front:
        source = ss.open_source(front.url(topic), kafka_config=config, kafka_timeout=20)
        steps = iter(ss.Pipeline(source, ss.Connectivity(), follow=True))
        assert next(steps).events == 1
        front.accepts = lambda _: False
        front.hang_up()
        with pytest.raises(ss.SourceError, match="user name or password"):
            next(steps)


def test_a_mechanism_that_is_not_offered(read):
    properties = PLAIN + "sasl.username=ann\nsasl.password=hunter2"
    assert read(properties, mechanism="SCRAM-SHA-512").is_refusal("does not offer", "PLAIN")


def test_each_fault_of_tls_is_named(read, write):
    trusting = f"security.protocol=SSL\nssl.ca.location={write(AUTHORITY.cert_pem.bytes(), 'ca')}\n"
    assert read("security.protocol=SSL", tls=server_tls()).is_refusal("cannot be verified", "CA")
    assert read(trusting, tls=server_tls("other.example")).is_refusal("certificate", "host")
    unchecked = trusting + "ssl.endpoint.identification.algorithm="
    assert read(unchecked, tls=server_tls("other.example")).json["events"] == 1
    assert read("security.protocol=SSL\nssl.ca.location=absent.pem").is_refusal("absent.pem")
    result = read(trusting, "--kafka-timeout", 2, tls=server_tls(wants_certificate=True))
    assert result.is_refusal("client certificate")


@pytest.mark.parametrize(
    ("properties", "gateway"),
    [("", {"tls": server_tls()}), ("", password_is(b"x")), ("security.protocol=SSL", {})],
    ids=["no TLS", "no SASL", "needless TLS"],
)
def test_the_wrong_protocol_is_suspected(read, properties, gateway):
    assert read(properties, "--kafka-timeout", 0.1, **gateway).is_refusal("security.protocol")


def test_oauth_with_client_credentials(read):
    claims = json.dumps({"sub": "ann", "exp": int(time.time()) + 3600}).encode()
    token = b".".join(urlsafe_b64encode(part).rstrip(b"=") for part in (b"{}", claims, b"hunter5"))

    def grant(_path, headers, body):
        is_right = headers["Authorization"] == "Basic " + b64encode(b"app:hunter2").decode()
        if is_right and b"grant_type=client_credentials" in body and b"scope=edges" in body:
            return 200, {"access_token": token.decode(), "expires_in": 3600}
        return 401, {"error": "invalid_client"}

    def accepts(said):
        return b"auth=Bearer " + token in said and b"logicalCluster=one" in said

    with closing(Web(grant)) as endpoint:
        escaped = endpoint.url.replace(":", "\\:")
        properties = (
            "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=OAUTHBEARER\n"
            f"sasl.oauthbearer.token.endpoint.url={escaped}/token\n"
            "sasl.login.callback.handler.class=org.apache.OAuthBearerLoginCallbackHandler\n"
            "sasl.jaas.config=org.apache.OAuthBearerLoginModule required clientId='app' "
            "clientSecret='hunter2' scope='edges' extension_logicalCluster='one';"
        )
        gateway = {"mechanism": "OAUTHBEARER", "accepts": accepts}
        assert read(properties, **gateway).json["events"] == 1
        result = read(properties.replace("hunter2", "hunter3"), **gateway)
        assert result.is_refusal("no OAuth token", "secret")


@pytest.mark.parametrize(
    ("login", "password"),
    [
        ("username=ann password=hunter2;", "hunter2"),
        ("username='ann' password='a b;c\"d';", 'a b;c"d'),
        (r'username\="ann" password\="a\:b\=c\#";', "a:b=c#"),
        (r"username=\"ann\" password=\"hunter2\";", "hunter2"),
        (r'username="ann" password="a\\"b\\\\c";', 'a"b\\c'),
        (r'username="ann" password="a\"b";', 'a"b'),
        (r'username="ann" password="caf\u00e9"', "café"),
        ('password="username=bob" username="ann" ;', "username=bob"),
    ],
    ids=range(8),
)
def test_the_ways_to_write_a_login(write, login, password):
    config = write(f"{PLAIN}sasl.jaas.config={MODULE} required {login}")
    found = Settings.of("kafka://127.0.0.1:1/t", config).properties
    assert (found["sasl.username"], found["sasl.password"]) == ("ann", password)


@pytest.mark.parametrize(
    ("properties", "words"),
    [
        (f'{PLAIN}sasl.jaas.config={MODULE} required password="hunter2', "cannot read sasl.jaas"),
        (f"{PLAIN}sasl.jaas.config={MODULE} required username=ann;", "needs sasl.password"),
        ("security.protocol=SASL_SSL\nsasl.username=a\nsasl.password=hunter2", "sasl.mechanism"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=OAUTHBEARER", "token.endpoint.url"),
        ("security.protocol=TLS", "must be one of"),
        ("ssl.truststore.location=ca.jks\nssl.truststore.password=hunter2", "keytool -list -rfc"),
        ("ssl.keystore.location=client.p12", "openssl pkcs12"),
        ("ssl.keystore.key=-----BEGIN PRIVATE KEY-----\nhunter2", "end each of its lines"),
        ("ssl.no.such.thing=hunter2", "ssl.no.such.thing"),
    ],
    ids=range(9),
)
def test_settings_that_cannot_work_are_refused_with_advice(read, properties, words):
    assert read(properties).is_refusal(words)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_saved_on_windows(write, encoding):
    text = f"{PLAIN}sasl.username=ann\nsasl.password=caf\\\n  é\\1\n".replace("\n", "\r\n")
    found = Settings.of("kafka://127.0.0.1:1/t", write(text.encode(encoding))).properties
    assert (found["security.protocol"], found["sasl.password"]) == ("SASL_PLAINTEXT", "café\\1")


def test_credentials_in_the_url_are_refused_unquoted(cli):
    result = cli("components", "kafka://ann:hunter2@127.0.0.1:1/edges")
    assert result.is_refusal("--kafka-config")
    assert "hunter2" not in result.err


def test_msk_iam_goes_to_the_client_that_has_it(write, monkeypatch):
    """Only the settings are tested: nothing connects, so no AWS credentials are looked for."""
    login = "sasl.jaas.config=software.amazon.msk.auth.iam.IAMLoginModule required"
    start = "security.protocol=SASL_SSL\nsasl.client.callback.handler.class=x.IAMHandler\n"
    monkeypatch.delenv("STREAMSKETCH_KAFKA_CLIENT", raising=False)
    url, config = "kafka://127.0.0.1:1/t", write(f"{start}sasl.mechanism=AWS_MSK_IAM\n{login};")
    monkeypatch.setattr(choice, "find_spec", lambda name: None if name == "botocore" else name)
    with pytest.raises(ss.InputError, match="needs the package botocore"):
        ss.open_source(url, kafka_config=config)
    monkeypatch.setattr(choice, "find_spec", lambda name: name)
    assert type(choice.connect(Settings.of(url, config))).__name__ == "KafkaPythonClient"
    with pytest.raises(ss.InputError, match="AWS_PROFILE"):
        ss.open_source(url, kafka_config=write(f'{start}{login} awsProfileName="a";'))
