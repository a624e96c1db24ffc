"""The README's picture, from the scores of 2b's subjects."""

from io import StringIO
from statistics import mean

from matplotlib import rc_context
from matplotlib.figure import Figure

from scripts.manual.figures import by_model, percents

_SERIES = {  # by model: its label, colour and marker
    "recommended": ("mibci's recommended decoder, which adapts to unlabelled test trials", "#0072b2", "o"),
    "eegnet": ("EEGNet", "#d55e00", "s"),
    "tangent_space": ("Riemannian tangent space", "#6b6b6b", "^"),
}
_STYLE = {"svg.hashsalt": "mibci", "axes.spines.top": False, "axes.spines.right": False}


def picture() -> str:
    found = by_model("2b")
    with rc_context(_STYLE):
        figure = Figure(figsize=(8, 3.8), layout="constrained")
        axes = figure.subplots()
        people = [line["subject"] for line in found["recommended"]]
        for place, (model, (label, colour, marker)) in enumerate(_SERIES.items()):
            scores = percents(found[model])
            x = [at + 0.16 * (place - 1) for at in (*range(len(people)), len(people) + 0.4)]
            axes.plot(x, [*scores, mean(scores)], marker, color=colour, label=label)
        axes.axhline(50, color="#999999", linestyle="--", linewidth=1)
        axes.annotate("Guessing", (len(people) + 0.4, 50.8), ha="center", color="#6b6b6b")
        axes.set_xticks([*range(len(people)), len(people) + 0.4], [*people, "Mean"])
        axes.set(xlabel="Person, in BCI Competition IV 2b", ylabel="Correct answers (%)", ylim=(45, 101))
        axes.set_title("Which hand did they imagine moving? Trained on three sessions, tested on two later")
        axes.grid(axis="y", color="#eeeeee")
        figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8, handletextpad=0.1)
        figure.savefig(text := StringIO(), format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()
