from nprcore.parallel import single_threaded
from validation.table import refresh

if __name__ == "__main__":
    single_threaded()
    raise SystemExit(refresh("validation", "validation.md"))
