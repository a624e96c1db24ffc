import pytest

from mibci.store.redaction import Anonymiser, without_secrets

HEX = "0123456789abcdef" * 2 + "01234567"


@pytest.mark.parametrize(
    ("text", "secret"),
    [
        (f'wandb.login(key="{HEX}")', HEX),
        ('os.environ["WANDB_API_KEY"] = "not-a-real-one"', "not-a-real-one"),
        ("PASSWORD: str = 'made-up'", "made-up"),
        ('{"hf_token": "made-up"}', "made-up"),
        ("storage = 'postgresql://ann:made-up@localhost/db'", "made-up"),
        ("login('hf_" + "aB1" * 10 + "')", "aB1"),
    ],
)
def test_a_secret_leaves_code_that_still_parses(text, secret):
    clean = without_secrets(text, python=True)
    assert secret not in clean and "REDACTED" in clean
    compile(clean, "code", "exec")


def test_settings_and_code_that_only_speak_of_tokens_stay():
    code = 'token = self.embedding(x)\ntokenizer = "dbconformer"\npool(token="cls", n_tokens=1000000)'
    assert without_secrets(code, python=True) == code
    assert without_secrets("model.tokenizer=dbconformer") == "model.tokenizer=dbconformer"
    assert without_secrets("+dataset.token=made-up") == "+dataset.token=REDACTED"


def test_the_value_of_a_secret_variable_goes_wherever_it_stands(monkeypatch):
    monkeypatch.setenv("LAB_API_KEY", "only-for-this-test")
    assert without_secrets("connect('only-for-this-test')") == "connect('REDACTED')"


@pytest.mark.parametrize(
    ("text", "hidden"),
    [
        ("/lab/Smith group/eeg", "FOLDER1/eeg"),
        ("Left out: /lab/Smith group/eeg/S1.edf.", "Left out: FOLDER1/eeg/S1.edf."),
        ("/other/place/S*/*.edf", "FOLDER2/S*/*.edf"),
        ("dataset.path=/home/bo", "dataset.path=~"),
        ('open("/Users/bo/x")', 'open("~/x")'),
        (r"C:\Users\bo\eeg", r"~\eeg"),
        ("/scratch/ann/cache", "/scratch/USER/cache"),
        ("ann has /Marker/1 and/or annotations", "ann has /Marker/1 and/or annotations"),
    ],
)
def test_places_are_hidden_and_other_text_is_not(text, hidden, monkeypatch):
    monkeypatch.setenv("LOGNAME", "ann")
    assert Anonymiser(["/lab/Smith group/eeg", "/other/place/S*/*.edf", "/home/bo"]).text(text) == hidden
