// Package rawjson takes JSON apart and puts it together without the copies that
// encoding/json makes at each level, which for a genesis are as large as a chain's state.
package rawjson

import (
	"encoding/json"
	"maps"
	"slices"
)

// part keeps the piece of its input that json.Unmarshal gives it.
type part []byte

func (p *part) UnmarshalJSON(text []byte) error {
	*p = slices.Clip(text)
	return nil
}

// Fields returns the values of an object by name. They share text's memory.
func Fields(text []byte) (map[string]json.RawMessage, error) {
	var parts map[string]part
	if err := json.Unmarshal(text, &parts); err != nil {
		return nil, err
	}
	fields := make(map[string]json.RawMessage, len(parts))
	for name, value := range parts {
		fields[name] = json.RawMessage(value)
	}
	return fields, nil
}

// Elements returns the values of an array. They share text's memory.
func Elements(text []byte) ([][]byte, error) {
	var parts []part
	if err := json.Unmarshal(text, &parts); err != nil {
		return nil, err
	}
	elements := make([][]byte, len(parts))
	for i, value := range parts {
		elements[i] = value
	}
	return elements, nil
}

// Object returns the object of fields in the order of their names, as pieces to
// write or join. It does not check the values. An empty one is null.
func Object(fields map[string]json.RawMessage) [][]byte {
	pieces := [][]byte{{'{'}}
	for i, name := range slices.Sorted(maps.Keys(fields)) {
		if i > 0 {
			pieces = append(pieces, []byte{','})
		}
		quoted, _ := json.Marshal(name) // A string always has a form.
		value := fields[name]
		if len(value) == 0 {
			value = []byte("null")
		}
		pieces = append(pieces, append(quoted, ':'), value)
	}
	return append(pieces, []byte{'}'})
}
