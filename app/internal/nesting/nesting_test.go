package nesting

import (
	"slices"
	"strings"
	"testing"

	_ "cosmossdk.io/api/cosmos/authz/v1beta1" // the schemas
	_ "cosmossdk.io/api/cosmos/tx/v1beta1"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoregistry"
)

func field(number protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), value)
}

func nest(times int, wrap func([]byte) []byte) []byte {
	inner := field(15, []byte("x"))
	for range times {
		inner = wrap(inner)
	}
	return inner
}

var execURL = field(1, []byte("/cosmos.authz.v1beta1.MsgExec"))

func exec(message []byte) []byte { return slices.Concat(execURL, field(2, field(2, message))) }

func checkTx(encoded []byte) error {
	return CheckProto(protoregistry.GlobalFiles, "cosmos.tx.v1beta1.Tx", encoded)
}

func TestProto(t *testing.T) {
	inBody := func(message []byte) []byte { return field(1, field(1, message)) }
	// The transaction, its body and the innermost Any are three levels.
	require.NoError(t, checkTx(inBody(nest((Max-3)/2, exec))))
	for name, deep := range map[string][]byte{
		"executions": inBody(nest((Max-3)/2+1, exec)),
		"a value before its type": inBody(nest(Max, func(m []byte) []byte {
			return slices.Concat(field(2, field(2, m)), execURL)
		})),
		"a harmless type and value first": inBody(nest(Max, func(m []byte) []byte {
			return slices.Concat(field(1, []byte("/none")), field(2, nil), exec(m))
		})),
		"an extension option": field(1, field(2047, nest(Max, exec))),
		"sign modes":          field(2, field(1, field(2, nest(Max, func(m []byte) []byte { return field(2, field(2, m)) })))),
	} {
		require.ErrorIs(t, checkTx(deep), ErrTooDeep, name)
	}
	require.NoError(t, checkTx(field(3, inBody(nest(1000, exec)))), "bytes are not entered")
	require.Error(t, checkTx(append([]byte{0x8a, 0x80, 0x80, 0x80, 0x80, 0x01, 0}, inBody(nil)...)), "gogoproto would read this tag as field 1")
}

func TestJSON(t *testing.T) {
	deep := strings.Repeat(`{"a":[`, Max)
	require.NoError(t, CheckJSON([]byte(deep)))
	require.NoError(t, CheckJSON([]byte(`{"a\"":"`+deep[:1]+strings.Repeat("[", 1000)+`"}`+strings.Repeat("[]", 1000))))
	for _, before := range []string{"[", `["\\",`, "]]]["} {
		require.ErrorIs(t, CheckJSON([]byte(before+deep)), ErrTooDeep, before)
	}
}

func TestAmino(t *testing.T) {
	prefixed := func(m []byte) []byte { return append([]byte{0xf1, 0xf2, 0xf3, 0xf4}, field(2, m)...) }
	require.NoError(t, CheckAmino(nest(10, prefixed)))
	require.ErrorIs(t, CheckAmino(nest(Max+1, prefixed)), ErrTooDeep)
}

// Whatever comes before or after it, a deep message is never passed.
func FuzzCheck(f *testing.F) {
	f.Add(field(1, field(1, nest(3, exec))))
	deep := field(1, field(1, nest(Max, exec)))
	f.Fuzz(func(t *testing.T, input []byte) {
		_, _ = CheckJSON(input), CheckAmino(input)
		require.ErrorIs(t, checkTx(slices.Concat(deep, input)), ErrTooDeep)
		if checkTx(input) == nil {
			require.ErrorIs(t, checkTx(slices.Concat(input, deep)), ErrTooDeep)
		}
	})
}
