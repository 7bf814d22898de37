package oip

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// maxExactInteger is the largest integer that RFC 8785 keeps distinct from its neighbours.
const maxExactInteger = 1<<53 - 1

// Canonical returns v as RFC 8785 canonical JSON.
func Canonical(v any) ([]byte, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	value := jsontext.Value(data)
	if err := value.Canonicalize(); err != nil {
		return nil, err
	}
	return value, nil
}

// Indent returns v as JSON for people to read, ending in a newline.
func Indent(v any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(v)
	return out.Bytes(), err
}

// Equal reports whether a and b have the same canonical JSON.
func Equal(a, b any) bool {
	left, errLeft := Canonical(a)
	right, errRight := Canonical(b)
	return errLeft == nil && errRight == nil && bytes.Equal(left, right)
}

// ToObject returns the JSON object that v encodes as.
func ToObject(v any) (Object, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var object Object
	return object, decoder.Decode(&object)
}

// readTree parses JSON into objects, lists, strings, booleans and numbers in
// their canonical spelling, so that what is acted on is exactly what is signed.
func readTree(data []byte) (any, error) {
	if len(data) > MaxInputBytes {
		return nil, ErrMessageTooLarge.Errorf("", "got %d bytes, the limit is %d", len(data), MaxInputBytes)
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, ErrInvalidJSON.Errorf("", "the input is empty")
	}
	r := treeReader{data: data, decoder: jsontext.NewDecoder(bytes.NewReader(data))}
	tree, err := r.value("")
	if err != nil {
		return nil, err
	}
	if _, err := r.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, ErrInvalidJSON.Errorf("", "more text follows the end of the JSON value")
	}
	canonical := jsontext.Value(bytes.Clone(data))
	if err := canonical.Canonicalize(); err != nil {
		return nil, r.syntaxError("", err)
	}
	if len(canonical) > MaxMessageBytes {
		return nil, ErrMessageTooLarge.Errorf("", "got %d bytes without spaces, the limit is %d", len(canonical), MaxMessageBytes)
	}
	return tree, nil
}

type treeReader struct {
	data    []byte
	decoder *jsontext.Decoder
}

func (r treeReader) value(path string) (any, error) {
	token, err := r.decoder.ReadToken()
	if err != nil {
		return nil, r.syntaxError(path, err)
	}
	if r.decoder.StackDepth() > MaxDepth {
		return nil, ErrMessageTooLarge.Errorf(path, "is nested more than %d deep", MaxDepth)
	}
	switch token.Kind() {
	case '{':
		return r.object(path)
	case '[':
		return r.list(path)
	case '"':
		return token.String(), nil
	case '0':
		return readNumber(path, token.String())
	case 't', 'f':
		return token.Bool(), nil
	default:
		return nil, nil
	}
}

func (r treeReader) object(path string) (any, error) {
	object := Object{}
	for {
		token, err := r.decoder.ReadToken()
		if err != nil {
			return nil, r.syntaxError(path, err)
		}
		if token.Kind() == '}' {
			return object, nil
		}
		name := token.String()
		if object[name], err = r.value(member(path, name)); err != nil {
			return nil, err
		}
	}
}

func (r treeReader) list(path string) (any, error) {
	list := []any{}
	for r.decoder.PeekKind() != ']' {
		item, err := r.value(index(path, len(list)))
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	if _, err := r.decoder.ReadToken(); err != nil {
		return nil, r.syntaxError(path, err)
	}
	return list, nil
}

func readNumber(path, literal string) (any, error) {
	value, err := strconv.ParseFloat(literal, 64)
	if err != nil || math.Abs(value) > maxExactInteger {
		return nil, malformed(path, "is too large to be signed exactly; a number must be within ±%d", maxExactInteger)
	}
	canonical := jsontext.Value(literal)
	if err := canonical.Canonicalize(); err != nil {
		return nil, malformed(path, "is not a number")
	}
	return json.Number(canonical), nil
}

func (r treeReader) syntaxError(path string, err error) error {
	var syntax *jsontext.SyntacticError
	if !errors.As(err, &syntax) {
		return ErrInvalidJSON.Errorf(path, "%v", err)
	}
	line := 1 + bytes.Count(r.data[:min(syntax.ByteOffset, int64(len(r.data)))], []byte("\n"))
	if errors.Is(err, jsontext.ErrDuplicateName) {
		return ErrInvalidJSON.Errorf(member(path, syntax.JSONPointer.LastToken()), "duplicate key on line %d", line)
	}
	return ErrInvalidJSON.Errorf(path, "line %d: %v", line, syntax.Err)
}

// member returns the path of a field. An odd name is quoted, so that an error
// stays on one short line.
func member(path, name string) string {
	if name == "" || len(name) > maxQuoted || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		name = quote(name)
	}
	if path == "" {
		return name
	}
	return path + "." + name
}

func index(path string, i int) string { return path + "[" + strconv.Itoa(i) + "]" }

// maxQuoted is the most of a user's text that an error repeats.
const maxQuoted = 72

func quote(s string) string {
	if len(s) > maxQuoted {
		return fmt.Sprintf("%q…", s[:maxQuoted])
	}
	return strconv.Quote(s)
}
