package service

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/missive-zone/missive/pkg/textfile"
)

// ConfigVersion is the newest version of the configuration format. A file
// with no version key is read as version 1.
const ConfigVersion = 1

// Config holds the settings that every service has. Its zero value is usable.
type Config struct {
	LogLevel    string `toml:"log_level" comment:"The least severe level logged: debug, info, warn or error."`
	LogFormat   string `toml:"log_format" comment:"The log format: text or json."`
	AdminListen string `toml:"admin_listen" comment:"The address of /metrics, /healthz and /readyz. Empty turns them off."`
	Profiling   bool   `toml:"profiling" comment:"Also serve /debug/pprof/ on admin_listen."`
}

// DefaultConfig returns the shared defaults, with the given admin address.
func DefaultConfig(adminListen string) Config {
	return Config{LogLevel: "info", LogFormat: "text", AdminListen: adminListen}
}

// Shared returns c. Through it, generic code reaches an embedded Config.
func (c Config) Shared() Config { return c }

// Load reads the TOML file at path over the values already in cfg, a pointer
// to a struct, and validates the result.
func Load(path string, cfg any) error {
	if err := decodeFile(path, cfg); err != nil {
		return err
	}
	if err := validate(cfg); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// Decode is Load for a document in memory. Relative paths stay as written.
func Decode(document []byte, cfg any) error {
	text, err := textfile.Decode(document)
	if err != nil {
		return err
	}
	if err := decode(text, "", cfg); err != nil {
		return err
	}
	return validate(cfg)
}

// Save writes cfg to path as commented TOML that only its owner can read.
func Save(path string, cfg any) error {
	document, err := Encode(cfg)
	if err != nil {
		return err
	}
	return WriteFile(path, document, 0o600)
}

// WriteFile replaces the file at path in one step, so that a reader or a crash
// sees the old content or the new. It creates missing folders.
func WriteFile(path string, data []byte, mode os.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

func validate(cfg any) error {
	if v, ok := cfg.(interface{ Validate() error }); ok {
		return v.Validate()
	}
	return nil
}

func decodeFile(path string, cfg any) error {
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return err
	}
	if err := decode(text, dir, cfg); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func decode(text []byte, dir string, cfg any) error {
	var table map[string]any
	if err := toml.Unmarshal(text, &table); err != nil {
		var syntax *toml.DecodeError
		if errors.As(err, &syntax) {
			line, _ := syntax.Position()
			// A word processor or a web page leaves characters that look right and are not.
			if lines := strings.Split(string(text), "\n"); line <= len(lines) && strings.ContainsAny(lines[line-1], "\u00a0\u200b“”‘’") {
				return fmt.Errorf("line %d: invalid TOML: it has curly quotes or a special space; retype it with plain ones", line)
			}
			return fmt.Errorf("line %d: invalid TOML: %s", line, strings.TrimPrefix(err.Error(), "toml: "))
		}
		return err
	}
	// The version comes first: a newer file may hold keys unknown to us.
	if raw, ok := table["version"]; ok {
		version, ok := raw.(int64)
		if !ok || version < 1 {
			return errors.New("version must be a whole number from 1")
		}
		if version > ConfigVersion {
			return fmt.Errorf("version %d is newer than this missived reads (%d); upgrade missived", version, ConfigVersion)
		}
		delete(table, "version")
	}
	err := assigner{dir: dir}.assign(reflect.ValueOf(cfg).Elem(), table, "")
	var bad *keyError
	if errors.As(err, &bad) {
		if line := lineOf(text, bad.key); line > 0 {
			return fmt.Errorf("line %d: %w", line, err)
		}
	}
	return err
}

// lineOf finds the line that sets key, such as "chain[2].rpc", or returns 0.
func lineOf(text []byte, key string) int {
	var p unstable.Parser
	p.Reset(text)
	table := ""
	count := map[string]int{}
	for p.NextExpression() {
		node := p.Expression()
		path, line := "", 0
		if node.Kind == unstable.KeyValue {
			path = table
		}
		for parts := node.Key(); parts.Next(); {
			path = join(path, string(parts.Node().Data))
			line = p.Shape(parts.Node().Raw).Start.Line
			if path == key {
				return line
			}
			if node.Kind == unstable.ArrayTable && parts.IsLast() {
				count[path]++
			}
			if n := count[path]; n > 0 {
				path = element(path, n)
			}
		}
		if node.Kind != unstable.KeyValue {
			table = path
		} else if strings.HasPrefix(key, path+".") || strings.HasPrefix(key, path+"[") {
			return line
		}
	}
	return 0
}
