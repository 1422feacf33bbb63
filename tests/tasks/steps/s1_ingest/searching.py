import gzip
from urllib.parse import quote_plus

from tests.epa_servers import EMAIL, KEY


def find_secrets(folders, *texts):
    """The files below the folders, and the texts, that hold the AQS key or email address."""
    places = {text[:80]: text.encode() for text in texts}
    for path in (path for folder in folders for path in folder.rglob("*") if path.is_file()):
        places[path] = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    secrets = [secret.encode() for secret in (KEY, EMAIL, quote_plus(EMAIL))]
    return [place for place, content in places.items() if any(secret in content for secret in secrets)]
