"""What the tests of displays share."""


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]
