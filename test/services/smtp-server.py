"""aiosmtpd on loopback. Each mail is printed as a line of JSON, as Python's own parser reads it.

Arguments: port, then "plain", "starttls" or "tls", then the certificate and its key.
"""
import asyncio, email, email.policy, json, ssl, sys, threading, time
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

port, mode, *certificate = sys.argv[1:]
seen = set()
greylisted = {}


class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such mailbox"
        if address.startswith("late@") and time.monotonic() - greylisted.setdefault(address, time.monotonic()) < 5:
            return "451 greylisted"
        if address.startswith("full@") and address not in seen:
            seen.add(address)
            return "452 the mailbox is full"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        greylisted = "grey@example.com" in envelope.rcpt_tos and mail["message-id"] not in seen
        seen.add(mail["message-id"])
        print(json.dumps({
            "helo": session.host_name,
            "to": envelope.rcpt_tos,
            "headers": {name.lower(): str(value) for name, value in mail.items()},
            "text": mail.get_body().get_content(),
            "attachments": {part.get_filename(): part.get_payload(decode=True).decode("utf-8-sig") for part in mail.iter_attachments()},
            "encrypted": server.transport.get_extra_info("ssl_object") is not None,
            "authenticated": bool(session.authenticated),
        }), flush=True)
        if "slow@example.com" in envelope.rcpt_tos:
            await asyncio.sleep(16)
        return "451 try again later" if greylisted else "250 OK"


def check(server, session, envelope, mechanism, login):
    return AuthResult(success=(login.login, login.password) == (b"me@example.com", b"p:ss/%"), handled=False)


tls = {}
if mode != "plain":
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(*certificate)
    tls = {"tls_context" if mode == "starttls" else "ssl_context": context}
Controller(Handler(), hostname="127.0.0.1", port=int(port), authenticator=check, auth_require_tls=False, **tls).start()
print("listening", file=sys.stderr, flush=True)
threading.Event().wait()
