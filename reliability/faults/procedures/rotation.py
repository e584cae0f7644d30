"""The five steps that change the encryption key, with the keyring in Secrets Manager."""

import time

from reliability.faults.operators import Operators
from reliability.faults.settings import KEYRING_SECRET

_REFRESH_SECONDS = 35
_MOST_ROTATIONS = 4
# Its format, and the id of its key.
_HEAD_OF_A_CIPHERTEXT = "SELECT substr(target, 1, 5) FROM webhook_endpoints LIMIT 1"
_BINARY_COLUMNS = """
SELECT table_name, column_name FROM information_schema.columns
WHERE table_schema = 'public' AND data_type = 'bytea'
"""


async def rotate(operators: Operators) -> int:
    """Counts the values that were encrypted anew."""
    world = operators.world
    old = world.secrets["BRIDGE_ENCRYPTION_KEYS"]
    new = (await operators.run("keygen"))["BRIDGE_ENCRYPTION_KEYS"]
    world.secrets["the new encryption key"] = new  # So that the logs are searched for it too.
    ((old_head,),) = await operators.fetch(_HEAD_OF_A_CIPHERTEXT)
    await _roll_out(operators, old, new)
    await _roll_out(operators, new, old)

    await world.is_restored.wait()
    before = await _count_under(operators, old_head)
    for _ in range(_MOST_ROTATIONS):
        await operators.run("encryption-keys", "rotate")
        _, old_key = (await operators.run("encryption-keys", "status"))["keys"]
        if not old_key["rows"]:
            break
    await _roll_out(operators, new)
    world.procedures.under_removed_key = after = await _count_under(operators, old_head)
    return sum(before.values()) - sum(after.values())


async def _count_under(operators: Operators, head: bytes) -> dict[str, int]:
    """In every binary column, whether or not the service knows it for an encrypted one."""
    counts = {}
    for table, column in await operators.fetch(_BINARY_COLUMNS):
        rows = f"{table} WHERE substr({column}, 1, {len(head)}) = '\\x{head.hex()}'"
        ((counts[f"{table}.{column}"],),) = await operators.fetch(f"SELECT count(*) FROM {rows}")
    return counts


async def _roll_out(operators: Operators, *keys: str) -> None:
    """Returns once every process has logged the change, or has been started since."""
    world = operators.world
    # One that is starting may read the secret before or after the change, and logs neither.
    await operators.wait_until(lambda: not any(p.is_starting for p in world.processes.values()))
    changed_at = time.monotonic()
    offsets = {process: process.log.stat().st_size for process in world.processes.values()}
    world.aws.store_secret(KEYRING_SECRET, ",".join(keys))

    def all_have_it() -> bool:
        for process, offset in list(offsets.items()):
            if process.started_at > changed_at or b"keyring.changed" in process.logged_since(
                offset
            ):
                del offsets[process]
        # A command that is still running, such as a backfill, has a keyring of its own.
        is_older = any(began < changed_at for began in world.commands_running)
        return not offsets and (not is_older or time.monotonic() > changed_at + _REFRESH_SECONDS)

    await operators.wait_until(all_have_it)
