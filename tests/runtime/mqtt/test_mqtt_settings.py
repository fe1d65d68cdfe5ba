"""A broker's address and an agent's login, as users write them. Nothing here connects."""

import os
import subprocess
import sys

import pytest

from coopreg.agents.process.networking import check_mqtt, mqtt_options_for
from coopreg.agents.settings.network_options import MqttOptions
from coopreg.runtime.errors import BadInput
from coopreg.runtime.mqtt.address import Broker, Topics, parse_broker
from coopreg.runtime.mqtt.login import Login, password_from_environment, password_from_file, tls_context


def private_file(folder, content):
    path = folder / "password"
    path.touch(0o600)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://127.0.0.1:18830", Broker("127.0.0.1", 18830, False)),
        ("mqtt://localhost", Broker("localhost", 1883, False)),
        (" MQTTS://Hub.Invalid/ ", Broker("hub.invalid", 8883, True)),
        ("mqtts://[::1]:1", Broker("::1", 1, True)),
    ],
)
def test_addresses(url, expected):
    assert parse_broker(url) == expected == parse_broker(str(expected))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("", "does not start with"),
        ("hub:1883", "does not start with"),
        ("ws://hub", "does not start with"),
        ("mqtt://", "bad host or port"),
        ("mqtt://hub:0", "bad host or port"),
        ("mqtt://hub:65536", "bad host or port"),
        ("mqtt://[::1", "bad host or port"),
        ("mqtt://a..b", "bad host or port"),
        ("mqtt://my hub", "bad host or port"),
        ("mqtt://hub/topic", "after the port"),
        ("mqtt://f1:hunter2", "bad host or port"),
        ("mqtt://hub?password=hunter2", "after the port"),
        ("mqtt://f1:hunter2@hub", "password_file"),
        ("mqtt://f1:hunter2/#@hub", "password_file"),
    ],
)
def test_a_bad_address_is_explained_and_never_repeated(url, cause):
    with pytest.raises(BadInput, match=f"^broker: .*{cause}") as caught:
        parse_broker(url)
    assert "hunter2" not in str(caught.value)


def test_beyond_loopback_needs_tls_or_a_waiver():
    with pytest.raises(BadInput, match=r"^broker: .*mqtts://.*secure = false"):
        check_mqtt("mqtt://hub.invalid", MqttOptions(), True)
    assert not check_mqtt("mqtt://hub.invalid", MqttOptions(), False).tls
    assert check_mqtt("mqtts://hub.invalid", MqttOptions(), True).tls
    assert not check_mqtt("mqtt://[::1]", MqttOptions(), True).tls


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"password_env": "A", "password_file": "b"}, "password_file"),
        ({"ca_file": "ca.crt"}, "ca_file"),
        ({"username": "two\nlines"}, "username"),
        ({"password_file": ""}, "password_file"),
    ],
)
def test_options_that_cannot_be_meant(options, key):
    with pytest.raises(BadInput, match=f"^mqtt.{key}: "):
        check_mqtt("mqtt://localhost", MqttOptions(**options), True)


def test_only_the_name_is_filled_in():
    own = mqtt_options_for("f1", MqttOptions(password_file="{lab}/{name}/{name}.txt", ca_file="{name}"))
    assert own == MqttOptions(username="f1", password_file="{lab}/f1/f1.txt", ca_file="{name}")


def test_a_fleet_id_cannot_widen_a_topic():
    assert Topics("a/+/#%").eta("f1") == "coopreg/a%2F%2B%2F%23%25/f1/eta"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n\r\n"])
def test_a_password_file_as_editors_save_it(tmp_path, encoding, ending):
    assert password_from_file(private_file(tmp_path, f" pä ss {ending}".encode(encoding))) == " pä ss "


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\n", "empty"),
        (b"f1\nhunter2", "one line"),
        (b"hunter2\xe4", "UTF-8"),
        (b"hunter2" * 10**4, "one line"),
    ],
    ids=["empty", "two lines", "latin-1", "huge"],
)
def test_a_bad_password_file_is_explained_and_never_quoted(tmp_path, content, cause):
    with pytest.raises(BadInput, match=f"^mqtt.password_file: .*{cause}") as caught:
        password_from_file(private_file(tmp_path, content))
    assert "hunter2" not in str(caught.value)


def test_a_password_that_is_missing_or_public(tmp_path, monkeypatch):
    monkeypatch.delenv("COOPREG_UNSET", raising=False)
    with pytest.raises(BadInput, match="COOPREG_UNSET is not set"):
        password_from_environment("COOPREG_UNSET")
    os.mkfifo(tmp_path / "pipe")
    private_file(tmp_path, b"x").chmod(0o644)
    for name, cause in {"absent": "cannot be read", "pipe": "not a file", "password": "chmod 600"}.items():
        with pytest.raises(BadInput, match=cause):
            password_from_file(tmp_path / name)


def test_a_bad_ca_file(tmp_path):
    private_file(tmp_path, b"no certificate")
    for name, cause in {"absent": "cannot be read", "password": "no certificate in PEM"}.items():
        with pytest.raises(BadInput, match=f"^mqtt.ca_file: .*{cause}"):
            tls_context(tmp_path / name)


def test_a_login_does_not_print_its_password():
    assert "hunter2" not in repr(Login(parse_broker("mqtt://localhost"), "f1", "hunter2"))


def test_an_agent_on_zeromq_loads_no_mqtt_library():
    script = (
        "import sys, coopreg.agents.process.agent_process; print({'aiomqtt', 'paho'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
