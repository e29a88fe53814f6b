"""What `nsc` makes for a NATS server in operator mode: its settings, and a user's .creds file."""

import base64
import json
import os

import nkeys

_UNLIMITED = dict.fromkeys(("subs", "data", "payload"), -1)


def _pair(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def _jwt(issuer, subject, kind, **claims):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "iat": 1, "jti": "x"}
    parts = {"typ": "JWT", "alg": "ed25519-nkey"}, body | {"nats": {"type": kind, "version": 2, **claims}}
    signed = b".".join(encode(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encode(issuer.sign(signed))).decode()


def settings_and_credentials():
    operator, user = _pair(nkeys.PREFIX_BYTE_OPERATOR), _pair(nkeys.PREFIX_BYTE_USER)
    system, account = _pair(nkeys.PREFIX_BYTE_ACCOUNT), _pair(nkeys.PREFIX_BYTE_ACCOUNT)
    limits = _UNLIMITED | {"conn": -1}
    storing = limits | dict.fromkeys(("disk_storage", "streams", "consumer"), -1)
    accounts = {
        each.public_key.decode(): _jwt(operator, each, "account", limits=most)
        for each, most in ((system, limits), (account, storing))
    }
    settings = (
        f'operator: "{_jwt(operator, operator, "operator")}"\nsystem_account: {system.public_key.decode()}\n'
        f"resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}"
    )
    credentials = (
        f"-----BEGIN NATS USER JWT-----\n{_jwt(account, user, 'user', **_UNLIMITED)}\n------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
    )
    return settings, credentials
