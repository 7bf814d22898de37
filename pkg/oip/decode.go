package oip

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// checker is a type with rules that relate its fields to each other. The
// decoder calls it once each field is valid alone.
type checker interface{ check(path string) error }

// Decode reads JSON into a pointer to one of this package's types, as strictly
// as [Parse] reads a message.
func Decode(data []byte, into any) error {
	tree, err := readTree(data)
	if err != nil {
		return err
	}
	return decodeTree(tree, into, "")
}

// decodeTree differs from encoding/json in what a signed message needs: names
// match exactly, nothing is unknown, missing or null, and errors carry a path.
// It accepts nothing that encoding the result again would drop.
func decodeTree(tree, into any, path string) error {
	return decodeValue(tree, reflect.ValueOf(into).Elem(), path, "")
}

func decodeValue(node any, v reflect.Value, path, format string) error {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return decodeValue(node, v.Elem(), path, format)
	case reflect.Interface: // the payload, which Parse chose by messageType
		return decodeValue(node, v.Elem().Elem(), path, format)
	case reflect.Struct:
		return decodeStruct(node, v, path)
	case reflect.Slice:
		return decodeList(node, v, path, format)
	case reflect.Int64:
		return decodeInteger(node, v, path, format)
	case reflect.String:
		return decodeString(node, v, path, format)
	default: // an Object or a bool
		if reflect.TypeOf(node) != v.Type() {
			return wrongType(path, describe(v.Interface()), node)
		}
		v.Set(reflect.ValueOf(node))
		return nil
	}
}

func decodeStruct(node any, v reflect.Value, path string) error {
	object, ok := node.(Object)
	if !ok {
		return wrongType(path, "an object", node)
	}
	known := make([]string, v.NumField())
	for i := range known {
		known[i], _, _ = strings.Cut(v.Type().Field(i).Tag.Get("json"), ",")
	}
	for i, name := range known {
		tag := v.Type().Field(i).Tag
		child, present := object[name]
		if !present && !strings.HasSuffix(tag.Get("json"), ",omitzero") {
			return missingField(path, name, object, known)
		}
		if !present {
			continue
		}
		if err := decodeValue(child, v.Field(i), member(path, name), tag.Get("oip")); err != nil {
			return err
		}
	}
	if name, found := firstUnknown(object, known); found {
		return malformed(member(path, name), "unknown field; the fields here are %s", strings.Join(known, ", "))
	}
	if c, ok := v.Addr().Interface().(checker); ok {
		return c.check(path)
	}
	return nil
}

// missingField also names an unknown field, which is often the same one misspelt.
func missingField(path, name string, object Object, known []string) error {
	if unknown, found := firstUnknown(object, known); found {
		return malformed(member(path, name), "is required, and %s is unknown", member(path, unknown))
	}
	return malformed(member(path, name), "is required")
}

func firstUnknown(object Object, known []string) (string, bool) {
	for _, name := range slices.Sorted(maps.Keys(object)) {
		if !slices.Contains(known, name) {
			return name, true
		}
	}
	return "", false
}

func decodeList(node any, v reflect.Value, path, format string) error {
	list, ok := node.([]any)
	if !ok {
		return wrongType(path, "a list", node)
	}
	if len(list) > MaxListLength {
		return malformed(path, "has %d items, the limit is %d", len(list), MaxListLength)
	}
	v.Set(reflect.MakeSlice(v.Type(), len(list), len(list)))
	for i, item := range list {
		if err := decodeValue(item, v.Index(i), index(path, i), format); err != nil {
			return err
		}
	}
	return nil
}

func decodeInteger(node any, v reflect.Value, path, format string) error {
	number, ok := node.(json.Number)
	if !ok {
		return wrongType(path, "a number", node)
	}
	n, err := strconv.ParseInt(string(number), 10, 64)
	switch {
	case err != nil:
		return malformed(path, "must be a whole number, got %s", number)
	case format == "positive" && n < 1:
		return malformed(path, "must be at least 1, got %d", n)
	case format != "any" && n < 0:
		return malformed(path, "must not be negative, got %d", n)
	}
	v.SetInt(n)
	return nil
}

func decodeString(node any, v reflect.Value, path, format string) error {
	if v.Type() == reflect.TypeFor[json.Number]() {
		number, ok := node.(json.Number)
		if !ok {
			return wrongType(path, "a number", node)
		}
		if number[0] == '-' {
			return malformed(path, "must not be negative, got %s", number)
		}
		v.SetString(string(number))
		return nil
	}
	s, ok := node.(string)
	if !ok {
		return wrongType(path, "a string", node)
	}
	v.SetString(s)
	if e, ok := v.Interface().(enum); ok && !slices.Contains(e.values(), s) {
		return malformed(path, "must be one of %s; got %s", strings.Join(e.values(), ", "), quote(s))
	}
	return checkFormat(path, format, s)
}

func wrongType(path, want string, got any) error {
	if path == "" {
		return ErrInvalidJSON.Errorf("", "want %s, got %s", want, describe(got))
	}
	return malformed(path, "must be %s, got %s", want, describe(got))
}

func describe(node any) string {
	switch node.(type) {
	case Object:
		return "an object"
	case []any:
		return "a list"
	case string:
		return "a string"
	case json.Number:
		return "a number"
	case bool:
		return "true or false"
	default:
		return "null"
	}
}

// malformed returns the form error that fits the part of the message at path.
func malformed(path, format string, args ...any) error {
	if path == "header" || strings.HasPrefix(path, "header.") {
		return ErrInvalidHeaderFormat.Errorf(path, format, args...)
	}
	return ErrInvalidPayloadFormat.Errorf(path, format, args...)
}
