from tests.commands import _in_empty_folder, fails, run, run_json, study  # noqa: F401
