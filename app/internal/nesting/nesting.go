// Package nesting refuses input that nests too deeply, before anything decodes it.
// The SDK's decoders copy what is inside at each level, so that a megabyte nested
// a thousand times takes a gigabyte. These checks copy nothing.
package nesting

import (
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Max is how many messages may lie within one another. An Any and its content are
// two. It leaves room for any message inside the ten Anys that the SDK unpacks.
const Max = 40

// ErrTooDeep is the error for input beyond Max.
var ErrTooDeep = fmt.Errorf("messages nest more than %d deep", Max)

// Schemas finds a schema by its full name.
type Schemas interface {
	FindDescriptorByName(protoreflect.FullName) (protoreflect.Descriptor, error)
}

// CheckProto checks an encoded message of the named type. It follows the schema, so
// what a bytes field holds never counts: that may be a stranger's, as in a relayed packet.
func CheckProto(schemas Schemas, name protoreflect.FullName, encoded []byte) error {
	return walk(schemas, find(schemas, name), encoded, 1)
}

// find returns nil for an unknown type, which no decoder can enter either.
func find(schemas Schemas, name protoreflect.FullName) protoreflect.MessageDescriptor {
	found, _ := schemas.FindDescriptorByName(name)
	message, _ := found.(protoreflect.MessageDescriptor)
	return message
}

func walk(schemas Schemas, message protoreflect.MessageDescriptor, encoded []byte, depth int) error {
	if message == nil || len(encoded) == 0 {
		return nil
	}
	if depth > Max {
		return ErrTooDeep
	}
	if message.FullName() == "google.protobuf.Any" {
		var parts [3][]byte // by field number; a decoder keeps the last of each
		err := fields(encoded, func(number protowire.Number, value []byte) error {
			if int(number) < len(parts) {
				parts[number] = value
			}
			return nil
		})
		if err != nil {
			return err
		}
		url := string(parts[1])
		return walk(schemas, find(schemas, protoreflect.FullName(url[strings.LastIndex(url, "/")+1:])), parts[2], depth+1)
	}
	if message.IsPlaceholder() { // gogoproto leaves one for a file that was registered later.
		if message = find(schemas, message.FullName()); message == nil {
			return nil
		}
	}
	return fields(encoded, func(number protowire.Number, value []byte) error {
		if field := message.Fields().ByNumber(number); field != nil {
			return walk(schemas, field.Message(), value, depth+1)
		}
		return nil
	})
}

// fields visits the fields that have a length. It refuses what it cannot read,
// which a laxer decoder might read on into.
func fields(encoded []byte, visit func(protowire.Number, []byte) error) error {
	for len(encoded) > 0 {
		number, kind, size := protowire.ConsumeField(encoded)
		if size < 0 {
			return protowire.ParseError(size)
		}
		if kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(encoded)
			value, _ := protowire.ConsumeBytes(encoded[tag:])
			if err := visit(number, value); err != nil {
				return err
			}
		}
		encoded = encoded[size:]
	}
	return nil
}

// CheckJSON checks JSON text, in which a list of messages takes two levels.
func CheckJSON(text []byte) error {
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			if depth++; depth > 2*Max {
				return ErrTooDeep
			}
		case c == '}' || c == ']':
			depth = max(0, depth-1)
		}
	}
	return nil
}

// CheckAmino checks amino's binary form. That has no schema to follow, so every
// field is tried as a message, bare and after each length of type prefix.
func CheckAmino(encoded []byte) error {
	steps := 1000 + 8*len(encoded)
	var try func(encoded []byte, depth int) error
	try = func(encoded []byte, depth int) error {
		for prefix := 0; prefix <= 8 && prefix < len(encoded); prefix += 4 {
			err := fields(encoded[prefix:], func(_ protowire.Number, value []byte) error {
				if steps--; depth > Max || steps < 0 {
					return ErrTooDeep
				}
				return try(value, depth+1)
			})
			if errors.Is(err, ErrTooDeep) {
				return err
			}
		}
		return nil
	}
	return try(encoded, 1)
}
