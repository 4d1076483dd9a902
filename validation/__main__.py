from nprcore.parallel import keep_freed_memory, single_threaded
from testbed.table import refresh

if __name__ == "__main__":
    single_threaded()
    keep_freed_memory()
    raise SystemExit(refresh("validation", "validation.md"))
