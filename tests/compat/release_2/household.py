"""How the frozen database and fleet are asked what they hold, and are carried on."""

from hashlib import sha256

from tests.compat.release_1 import household

KIND = {
    "fay": "tachyarrhythmia",  # pushed and unanswered; her first beats are packed
    "gus": "fibrillation",  # answered; he sends an ECG
    "hal": "beats_stopped",  # his phone forwards raw packets
}


def outbox_key(url):
    """Where the second release kept what a target had been told. See `services.cursor_key`."""
    return f"outbox-{sha256(f'{url} warning None None 0 '.encode()).hexdigest()[:24]}"


async def send(api, name, batches):
    path = f"wearers/{name}/samples"
    return [(await api.call("POST", path, batch))["outcome"] for batch in batches]


async def everything(api):
    found = await household.everything(api)
    found["stored"]["gus"]["ecg"] = await api.get("wearers/gus/ecg?from_t=0&to_t=600")
    return found


async def carry_on(api, rest, after):
    """Send the rest. Gives the steps that follow in each wearer's episode."""
    for name, batches in rest.items():
        await send(api, name, batches)
        await api.call("PATCH", f"wearers/{name}", {})  # a fleet answers this after the batches
    alerts = (await api.get(f"alerts?after={after}"))["alerts"]
    return {
        name: [[a["id"], a["state"]] for a in alerts if (a["wearer"], a["kind"]) == (name, kind)]
        for name, kind in KIND.items()
    }
