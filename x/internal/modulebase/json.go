package modulebase

import (
	"bytes"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/gogoproto/jsonpb"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/pkg/rawjson"
)

// pieceBytes is about how much JSON the codec is given at once. It holds six copies of that.
const pieceBytes = 1 << 20

// unmarshal decodes a genesis, with its long lists in pieces.
func unmarshal[T any, G Genesis[T]](cdc codec.JSONCodec, text []byte, state G) error {
	if len(text) <= pieceBytes {
		return cdc.UnmarshalJSON(text, state)
	}
	fields, err := rawjson.Fields(text)
	if err != nil {
		return err
	}
	lists := map[string][][]byte{}
	for name, value := range fields {
		if len(value) > pieceBytes && value[0] == '[' {
			if lists[name], err = rawjson.Elements(value); err != nil {
				return err
			}
			fields[name] = []byte("[]")
		}
	}
	if err := cdc.UnmarshalJSON(bytes.Join(rawjson.Object(fields), nil), state); err != nil {
		return err
	}
	whole := reflect.ValueOf(state).Elem()
	for _, name := range slices.Sorted(maps.Keys(lists)) {
		for rest := lists[name]; len(rest) > 0; {
			count := 0
			for size := 0; count < len(rest) && size < pieceBytes; count++ {
				size += len(rest[count])
			}
			piece := G(new(T))
			if err := cdc.UnmarshalJSON(fmt.Appendf(nil, "{%q:[%s]}", name, bytes.Join(rest[:count], []byte{','})), piece); err != nil {
				return err
			}
			for i := range whole.NumField() {
				if more := reflect.ValueOf(piece).Elem().Field(i); more.Kind() == reflect.Slice && more.Len() > 0 {
					whole.Field(i).Set(reflect.AppendSlice(whole.Field(i), more))
				}
			}
			rest = rest[count:]
		}
	}
	return nil
}

// marshal encodes a genesis as the codec does. A large one gets its room at once, and is not copied as it grows.
func marshal(cdc codec.JSONCodec, state proto.Message) ([]byte, error) {
	full, ok := cdc.(codec.Codec)
	size := proto.Size(state)
	if !ok || size <= pieceBytes {
		return cdc.MarshalJSON(state)
	}
	text := bytes.NewBuffer(make([]byte, 0, size+size/2))
	err := (&jsonpb.Marshaler{OrigName: true, EmitDefaults: true, AnyResolver: full.InterfaceRegistry()}).Marshal(text, state)
	return text.Bytes(), err
}
