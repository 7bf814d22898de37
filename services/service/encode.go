package service

import (
	"bytes"
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/missive-zone/missive/client/chain"
)

// Encode returns cfg, a struct or a pointer to one, as commented TOML that Load
// reads back. An empty list of tables appears as a commented-out example.
func Encode(cfg any) ([]byte, error) {
	var out bytes.Buffer
	fmt.Fprintf(&out, "# The version of this file's format.\nversion = %d\n", ConfigVersion)
	err := encodeTable(&out, reflect.Indirect(reflect.ValueOf(cfg)), "", "")
	return out.Bytes(), err
}

// encodeTable writes the plain keys of v and then its tables, as TOML requires.
// Each line of TOML begins with prefix.
func encodeTable(out *bytes.Buffer, v reflect.Value, table, prefix string) error {
	var nested []field
	for _, f := range entriesOf(v) {
		if t := f.value.Type(); isTable(t) || isTableArray(t) {
			nested = append(nested, f)
			continue
		}
		if f.value.Kind() == reflect.Pointer && f.value.IsNil() {
			continue
		}
		value, err := plain(f.value)
		if err != nil {
			return fmt.Errorf("%s: %w", join(table, f.key), err)
		}
		if text, _ := value.(string); f.isList && len(chain.SplitAddresses(text)) > 1 {
			value = chain.SplitAddresses(text)
		}
		line, err := toml.Marshal(map[string]any{f.key: value})
		if err != nil {
			return fmt.Errorf("%s: %w", join(table, f.key), err)
		}
		writeComment(out, f.comment)
		fmt.Fprintf(out, "%s%s", prefix, line)
	}
	for _, f := range nested {
		if err := encodeNested(out, f, table, prefix); err != nil {
			return err
		}
	}
	return nil
}

func encodeNested(out *bytes.Buffer, f field, table, prefix string) error {
	name := f.key
	if strings.Trim(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-") != "" {
		name = fmt.Sprintf("%q", name)
	}
	name = join(table, name)

	header, items := "[%s]", []reflect.Value{f.value}
	if f.value.Kind() == reflect.Slice {
		header, items = "[[%s]]", nil
		for i := range f.value.Len() {
			items = append(items, f.value.Index(i))
		}
	}
	if len(items) == 0 || (f.value.Kind() == reflect.Pointer && f.value.IsNil()) {
		t := f.value.Type()
		for t.Kind() == reflect.Slice || t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		items, prefix = []reflect.Value{newValue(t)}, "# "
	}
	writeComment(out, f.comment)
	for i, item := range items {
		if i > 0 || f.comment == "" {
			out.WriteByte('\n')
		}
		fmt.Fprintf(out, prefix+header+"\n", name)
		if err := encodeTable(out, reflect.Indirect(item), name, prefix); err != nil {
			return err
		}
	}
	return nil
}

// entriesOf lists the keys of a struct or, sorted, of a map.
func entriesOf(v reflect.Value) []field {
	if v.Kind() == reflect.Struct {
		return fieldsOf(v)
	}
	var entries []field
	for key, value := range v.Seq2() {
		entries = append(entries, field{key: key.String(), value: value})
	}
	slices.SortFunc(entries, func(a, b field) int { return strings.Compare(a.key, b.key) })
	return entries
}

// plain converts v to what the TOML library writes the way we read it.
func plain(v reflect.Value) (any, error) {
	v = reflect.Indirect(v)
	switch value := v.Interface().(type) {
	case time.Duration:
		return shortDuration(value), nil
	case encoding.TextMarshaler:
		text, err := value.MarshalText()
		return string(text), err
	}
	if v.Kind() != reflect.Slice {
		return v.Interface(), nil
	}
	items := make([]any, v.Len())
	for i := range items {
		var err error
		if items[i], err = plain(v.Index(i)); err != nil {
			return nil, err
		}
	}
	return items, nil
}

// shortDuration writes 12h rather than 12h0m0s.
func shortDuration(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

func writeComment(out *bytes.Buffer, comment string) {
	const width = 78
	if comment == "" {
		return
	}
	out.WriteString("\n#")
	column := 1
	for word := range strings.FieldsSeq(comment) {
		if column+1+len(word) > width {
			out.WriteString("\n#")
			column = 1
		}
		out.WriteString(" " + word)
		column += 1 + len(word)
	}
	out.WriteByte('\n')
}
