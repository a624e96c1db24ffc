import torch

from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.layers.sequences import SelfAttention
from tests.models.checks import plain_attention


def test_a_layer_of_attention_gives_the_same_with_its_dropout_fused():
    attention, tokens = SelfAttention(8, 2, 4, weight_dropout=0.4, scale=0.2), torch.randn(3, 40, 8)
    use_bit_dropout(attention)
    torch.manual_seed(0)
    fused = attention(tokens)
    torch.manual_seed(0)
    heads = (x.unflatten(-1, (2, 4)).transpose(1, 2) for x in attention.projection(tokens).chunk(3, -1))
    plain = plain_attention(*heads, dropout_p=0.4, scale=0.2)
    torch.testing.assert_close(fused, attention.output(plain.transpose(1, 2).flatten(2)))
