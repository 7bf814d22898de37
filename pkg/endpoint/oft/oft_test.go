package oft_test

import (
	"encoding/hex"
	"math/big"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

func word(last string) string { return strings.Repeat("0", 64-len(last)) + last }

func TestLayouts(t *testing.T) {
	recipient, sender := packet.Address{31: 0xb0}, packet.Address{31: 0xa1}
	plain := oft.Transfer{Recipient: recipient, Amount: 1_000_000}
	require.Equal(t, word("b0")+"00000000000f4240", hex.EncodeToString(plain.Bytes()))

	composed := oft.Transfer{Recipient: recipient, Amount: 1, Composed: true, Sender: sender, Message: []byte("hi")}
	require.Equal(t, word("b0")+"0000000000000001"+word("a1")+"6869", hex.EncodeToString(composed.Bytes()))
	_, tagged := composed.Memo()
	require.False(t, tagged)

	given := oft.Composed{Nonce: 7, SrcEID: 102, Amount: big.NewInt(1e12), Sender: sender, Message: []byte("hi")}
	require.Equal(t, "0000000000000007"+"00000066"+word("e8d4a51000")+word("a1")+"6869", hex.EncodeToString(given.Bytes()))

	for _, size := range []int{0, 39, 41, 71} {
		_, err := oft.Decode(make([]byte, size))
		require.ErrorIs(t, err, oft.ErrSize, size)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(make([]byte, oft.PlainSize))
	f.Add(oft.Transfer{Amount: 9, Composed: true, Message: []byte(oft.MemoTag + "invoice 7")}.Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		if transfer, err := oft.Decode(b); err == nil {
			require.Equal(t, b, transfer.Bytes())
		}
		if composed, err := oft.DecodeComposed(b); err == nil {
			require.Equal(t, b, composed.Bytes())
		}
	})
}
