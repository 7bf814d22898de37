// Package jsondiff compares a document with one of a later version, whose
// schema has more fields.
package jsondiff

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
)

// Change is a place where the later document differs. Before is nil where a field was added.
type Change struct {
	// Path has a dot before each key, and [] for any element of a list.
	Path          string
	Before, After any
}

// Changes lists every difference but an added field that holds its zero value.
func Changes(before, after []byte) ([]Change, error) {
	var documents [2]any
	var errs error
	for i, text := range [][]byte{before, after} {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		errs = errors.Join(errs, decoder.Decode(&documents[i]))
	}
	return compare("", documents[0], documents[1]), errs
}

func compare(path string, before, after any) (changes []Change) {
	switch was := before.(type) {
	case map[string]any:
		is, ok := after.(map[string]any)
		if !ok {
			break
		}
		for _, key := range slices.Sorted(maps.Keys(was)) {
			if _, kept := is[key]; !kept {
				changes = append(changes, Change{Path: path + "." + key, Before: was[key]})
			}
		}
		for _, key := range slices.Sorted(maps.Keys(is)) {
			if old, had := was[key]; had {
				changes = append(changes, compare(path+"."+key, old, is[key])...)
			} else if !isZero(is[key]) {
				changes = append(changes, Change{Path: path + "." + key, After: is[key]})
			}
		}
		return changes
	case []any:
		is, ok := after.([]any)
		if !ok || len(is) != len(was) {
			break
		}
		for i := range was {
			changes = append(changes, compare(path+"[]", was[i], is[i])...)
		}
		return changes
	}
	if reflect.DeepEqual(before, after) {
		return nil
	}
	return []Change{{Path: path, Before: before, After: after}}
}

// isZero knows the zero values of protobuf's JSON, but for those of enums.
func isZero(value any) bool {
	switch v := value.(type) {
	case map[string]any:
		return !slices.ContainsFunc(slices.Collect(maps.Values(v)), func(field any) bool { return !isZero(field) })
	case []any:
		return len(v) == 0
	}
	return slices.Contains([]any{nil, false, "", "0", "0s", json.Number("0")}, value)
}
