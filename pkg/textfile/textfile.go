// Package textfile reads text as editors save it. A file with a byte-order
// mark, in UTF-16 or UTF-32, or with Windows or old Mac line endings reads the
// same as plain UTF-8 with newlines.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxSize is the largest file that Read accepts, in bytes.
const MaxSize = 16 << 20

var (
	// ErrEncoding reports bytes that are not Unicode text.
	ErrEncoding = errors.New("not UTF-8 or UTF-16 text")
	// ErrTooLarge reports input past the size limit.
	ErrTooLarge = errors.New("too large")
)

// Read returns the file at path as clean UTF-8. Errors name the path.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder, not a file", path)
	}
	text, err := ReadAll(f, MaxSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadAll reads at most limit bytes from r and returns them as clean UTF-8.
func ReadAll(r io.Reader, limit int64) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("%w: the limit is %d bytes", ErrTooLarge, limit)
	}
	return Decode(raw)
}

// Decode returns raw as UTF-8 with no byte-order mark and with "\n" ending each
// line. A legacy code page cannot be told from its bytes, so it is refused with
// the line of the first byte that is not UTF-8.
func Decode(raw []byte) ([]byte, error) {
	text := raw
	if enc, unit := detect(raw); enc != nil {
		if len(raw)%unit != 0 {
			return nil, fmt.Errorf("%w: it ends in the middle of a character", ErrEncoding)
		}
		var err error
		if text, err = enc.NewDecoder().Bytes(raw); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrEncoding, err)
		}
	}
	text = bytes.TrimLeft(text, "\ufeff")
	text = bytes.TrimSuffix(text, []byte{0x1a}) // the DOS end-of-file mark
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))

	for i := 0; i < len(text); {
		r, size := utf8.DecodeRune(text[i:])
		if r == 0 || (r == utf8.RuneError && size == 1) {
			line := 1 + bytes.Count(text[:i], []byte("\n"))
			return nil, fmt.Errorf("%w: line %d has the byte 0x%02x; save the file as UTF-8", ErrEncoding, line, text[i])
		}
		i += size
	}
	return text, nil
}

// detect recognises the wide encodings and gives the size of their code unit.
// Without a byte-order mark it relies on the first character being ASCII, as
// it is in TOML, JSON and key files.
func detect(raw []byte) (encoding.Encoding, int) {
	starts := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	switch {
	case len(raw) < 2:
		return nil, 0
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), raw[0] != 0 && raw[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), raw[0] == 0 && raw[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 0
}
