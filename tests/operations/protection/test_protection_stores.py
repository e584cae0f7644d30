"""The table of encrypted columns keeps up with the schema and the settings."""

from sqlalchemy import LargeBinary

import bridge.app  # noqa: F401 (declares every feature's tables)
from bridge.core.schema import metadata
from bridge.operations.protection.stores import STORES
from bridge.operations.settings import RetentionSettings

HASHES = {"api_keys.key_hash", "audit_chain.hash"}


def test_every_binary_column_is_a_store_or_a_hash():
    binary = {
        str(column)
        for table in metadata.tables.values()
        for column in table.c
        if isinstance(column.type, LargeBinary)
    }

    assert binary - HASHES == {f"{s.name}.{column}" for s in STORES for column in s.columns}


def test_erasure_searches_every_table_that_is_indexed_by_people():
    indexed = {table.name for table in metadata.tables.values() if "subjects" in table.c}

    assert indexed - {"legal_holds"} == {store.name for store in STORES if store.kind}


def test_each_kind_that_ages_has_a_setting():
    assert {f"{s.kind}_days" for s in STORES if s.age} == set(RetentionSettings.model_fields)
