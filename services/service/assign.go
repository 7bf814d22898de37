package service

import (
	"encoding"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/missive-zone/missive/client/chain"
)

var (
	durationType = reflect.TypeFor[time.Duration]()
	textType     = reflect.TypeFor[encoding.TextUnmarshaler]()
)

// field is one key of a configuration struct.
type field struct {
	key     string
	comment string
	isPath  bool
	// isList marks text that may also be given as a list, whose items it then holds with spaces between.
	isList bool
	value  reflect.Value
}

// fieldsOf lists the tagged fields of a struct, with embedded structs flattened.
func fieldsOf(v reflect.Value) []field {
	var fields []field
	for i := range v.NumField() {
		f := v.Type().Field(i)
		key, _, _ := strings.Cut(f.Tag.Get("toml"), ",")
		switch {
		case key == "" && f.Anonymous && f.Type.Kind() == reflect.Struct:
			fields = append(fields, fieldsOf(v.Field(i))...)
		case key != "" && key != "-" && f.IsExported():
			comment, shared := chain.SettingHelp(f)
			if !shared {
				comment = f.Tag.Get("comment")
			}
			fields = append(fields, field{key, comment, f.Tag.Get("path") != "", chain.SettingIsList(f), v.Field(i)})
		}
	}
	return fields
}

func isText(t reflect.Type) bool { return reflect.PointerTo(t).Implements(textType) }

// isTable tells whether TOML writes a value of type t as a table.
func isTable(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return !isText(t) && (t.Kind() == reflect.Struct || t.Kind() == reflect.Map)
}

func isTableArray(t reflect.Type) bool { return t.Kind() == reflect.Slice && isTable(t.Elem()) }

func join(table, key string) string {
	if table == "" {
		return key
	}
	return table + "." + key
}

// element names the nth item of a list, counting from 1 as people do.
func element(key string, n int) string { return fmt.Sprintf("%s[%d]", key, n) }

// keyError is a fault in one key of a document.
type keyError struct{ key, problem string }

func (e *keyError) Error() string { return e.key + ": " + e.problem }

func badKey(key, format string, args ...any) error {
	return &keyError{key, fmt.Sprintf(format, args...)}
}

// assigner copies parsed TOML into Go values.
type assigner struct {
	dir    string // the folder that relative paths start from
	isPath bool
}

func (a assigner) assign(dst reflect.Value, src any, key string) error {
	switch t := dst.Type(); {
	case t.Kind() == reflect.Pointer:
		if dst.IsNil() {
			dst.Set(newValue(t.Elem()).Addr())
		}
		return a.assign(dst.Elem(), src, key)
	case isTable(t):
		table, ok := src.(map[string]any)
		if !ok {
			return badKey(key, "must be a table, written [%s]", key)
		}
		if t.Kind() == reflect.Map {
			return a.assignMap(dst, table, key)
		}
		return a.assignStruct(dst, table, key)
	case t.Kind() == reflect.Slice && !isText(t):
		return a.assignSlice(dst, src, key)
	}
	if want := a.assignScalar(dst, src); want != "" {
		return badKey(key, "%s", want)
	}
	return nil
}

func (a assigner) assignStruct(dst reflect.Value, table map[string]any, key string) error {
	fields := fieldsOf(dst)
	known := make([]string, len(fields))
	for i, f := range fields {
		known[i] = f.key
	}
	for _, name := range slices.Sorted(maps.Keys(table)) {
		i := slices.Index(known, name)
		if i < 0 {
			return badKey(join(key, name), "unknown key; %s", Suggest(name, known))
		}
		a.isPath = fields[i].isPath
		value := table[name]
		if items, ok := value.([]any); ok && fields[i].isList {
			var texts []string
			if err := a.assignSlice(reflect.ValueOf(&texts).Elem(), items, join(key, name)); err != nil {
				return err
			}
			value = strings.Join(texts, " ")
		}
		if err := a.assign(fields[i].value, value, join(key, name)); err != nil {
			return err
		}
	}
	return nil
}

func (a assigner) assignMap(dst reflect.Value, table map[string]any, key string) error {
	dst.Set(reflect.MakeMap(dst.Type()))
	for _, name := range slices.Sorted(maps.Keys(table)) {
		item := newValue(dst.Type().Elem())
		if err := a.assign(item, table[name], join(key, name)); err != nil {
			return err
		}
		dst.SetMapIndex(reflect.ValueOf(name).Convert(dst.Type().Key()), item)
	}
	return nil
}

func (a assigner) assignSlice(dst reflect.Value, src any, key string) error {
	items, ok := src.([]any)
	if !ok && isTableArray(dst.Type()) {
		return badKey(key, "must be a list of tables, each written [[%s]]", key)
	}
	if !ok {
		return badKey(key, "must be a list in square brackets")
	}
	dst.SetZero()
	for i, src := range items {
		item := newValue(dst.Type().Elem())
		if err := a.assign(item, src, element(key, i+1)); err != nil {
			return err
		}
		dst.Set(reflect.Append(dst, item))
	}
	return nil
}

// assignScalar sets dst, or says what was wrong. It repeats no string value,
// since a value may be a secret.
func (a assigner) assignScalar(dst reflect.Value, src any) (problem string) {
	text, isString := src.(string)
	text = strings.TrimSpace(text)
	whole, isWhole := src.(int64)

	switch {
	case isText(dst.Type()):
		if !isString {
			text = fmt.Sprint(src)
		}
		if err := dst.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(text)); err != nil {
			return err.Error()
		}
	case dst.Type() == durationType:
		d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
		if err != nil || d < 0 {
			return `must be a duration with a unit, such as "200ms", "30s" or "12h"`
		}
		dst.SetInt(int64(d))
	case dst.Kind() == reflect.String:
		if !isString {
			return "must be text in quotes"
		}
		if a.isPath {
			text = a.resolve(text)
		}
		dst.SetString(text)
	case dst.Kind() == reflect.Bool:
		b, ok := src.(bool)
		if !ok {
			return "must be true or false"
		}
		dst.SetBool(b)
	case dst.CanFloat():
		f, ok := src.(float64)
		if isWhole {
			f, ok = float64(whole), true
		}
		if !ok {
			return "must be a number"
		}
		dst.SetFloat(f)
	case !isWhole:
		return "must be a whole number, without quotes"
	case dst.CanInt() && !dst.OverflowInt(whole):
		dst.SetInt(whole)
	case dst.CanUint() && whole >= 0 && !dst.OverflowUint(uint64(whole)):
		dst.SetUint(uint64(whole))
	default:
		return fmt.Sprintf("%d is out of range", whole)
	}
	return ""
}

func (a assigner) resolve(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if path == "" || a.dir == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(a.dir, path)
}

// newValue returns an addressable value of type t that holds its defaults.
func newValue(t reflect.Type) reflect.Value {
	v := reflect.New(t)
	if d, ok := v.Interface().(interface{ SetDefaults() }); ok {
		d.SetDefaults()
	}
	return v.Elem()
}
