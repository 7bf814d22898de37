package service

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// Loader layers the sources of a configuration: its defaults, then the file
// named by --config, then the environment, then flags. The key chain.rpc of the
// service "node" is also MISSIVE_NODE_CHAIN_RPC and --chain-rpc. Lists of
// tables can be set in the file only.
type Loader struct {
	name      string
	envPrefix string
	cfg       any
	file      string
	stateDir  string
	settings  []*setting
}

// NewLoader adds --config and one flag per key to flags. cfg points to a struct
// that holds the defaults.
func NewLoader(name string, cfg any, flags *pflag.FlagSet) *Loader {
	l := &Loader{name: name, envPrefix: "MISSIVE_" + envName(name) + "_", cfg: cfg}
	flags.StringVar(&l.file, "config", "", "The TOML file to read.")
	l.addFlags(flags, reflect.ValueOf(cfg).Elem(), "")
	flags.StringVar(&l.stateDir, "state-dir", "", "The folder for any data that the service keeps, unless the file names another than the usual one.")
	return l
}

// Load fills the configuration from every source and validates it. Call it
// after the flags are parsed.
func (l *Loader) Load() error {
	if l.file == "" {
		l.file = os.Getenv(l.envPrefix + "CONFIG")
	}
	if l.file != "" {
		if err := decodeFile(l.file, l.cfg); err != nil {
			return err
		}
	}
	l.useStateDir()
	for _, s := range l.settings {
		source := l.envPrefix + envName(s.flag)
		text, found := os.LookupEnv(source)
		if s.given != nil {
			source, text, found = "--"+s.flag, strings.Join(s.given, ","), true
			if s.isList {
				text = strings.Join(s.given, " ")
			}
		}
		if !found {
			continue
		}
		if err := (assigner{isPath: s.isPath}).assign(s.value, parse(s.value.Type(), text), source); err != nil {
			return err
		}
	}
	return validate(l.cfg)
}

// Reread is Load for another struct of the same type, which holds the defaults. It reads the file as it is now.
func (l *Loader) Reread(into any) error {
	again := NewLoader(l.name, into, pflag.NewFlagSet(l.name, pflag.ContinueOnError))
	again.file, again.stateDir = l.file, l.stateDir
	for i, s := range again.settings {
		s.given = l.settings[i].given
	}
	return again.Load()
}

// useStateDir moves a data folder that nobody has chosen. Beside the file, where it
// would be, a service often cannot write.
func (l *Loader) useStateDir() {
	beside, _ := filepath.Abs(filepath.Dir(l.file)) // Without a working directory, the file was not read.
	for _, s := range l.settings {
		if l.stateDir != "" && s.stock != "" && (s.value.String() == s.stock || s.value.String() == filepath.Join(beside, s.stock)) {
			s.value.SetString(l.stateDir)
		}
	}
}

// CheckEnvironment reports variables that carry the service's prefix but name
// no setting. They deserve a warning, not a refusal: container platforms set
// variables named after services too.
func (l *Loader) CheckEnvironment() error {
	known := []string{"CONFIG"}
	isKnown := map[string]bool{"CONFIG": true}
	for _, s := range l.settings {
		known = append(known, envName(s.flag))
		isKnown[envName(s.flag)] = true
	}
	var errs []error
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if key, ours := strings.CutPrefix(name, l.envPrefix); ours && !isKnown[key] {
			errs = append(errs, fmt.Errorf("%s is not a setting; %s", name, Suggest(key, known)))
		}
	}
	return errors.Join(errs...)
}

func (l *Loader) addFlags(flags *pflag.FlagSet, v reflect.Value, prefix string) {
	for _, f := range fieldsOf(v) {
		name := prefix + strings.ReplaceAll(f.key, "_", "-")
		switch t := f.value.Type(); {
		case isTable(t) && t.Kind() == reflect.Struct:
			l.addFlags(flags, f.value, name+"-")
		case !isTable(t) && !isTableArray(t):
			s := &setting{field: f, flag: name}
			if f.isPath && (name == "data-dir" || name == "storage-dir") {
				s.stock = l.name + "-data"
			}
			l.settings = append(l.settings, s)
			if flag := flags.VarPF(s, name, "", f.comment); t.Kind() == reflect.Bool {
				flag.NoOptDefVal = "true"
			}
		}
	}
}

func envName(name string) string { return strings.ToUpper(strings.ReplaceAll(name, "-", "_")) }

// parse turns the text of a flag or variable into what TOML would have given.
// Text that does not parse stays text, for the assigner to refuse.
func parse(t reflect.Type, text string) any {
	text = strings.TrimSpace(text)
	switch zero := reflect.Zero(t); {
	case isText(t) || t == durationType:
	case t.Kind() == reflect.Pointer:
		return parse(t.Elem(), text)
	case t.Kind() == reflect.Slice:
		items := []any{}
		for _, item := range strings.FieldsFunc(text, func(r rune) bool { return r == ',' }) {
			items = append(items, parse(t.Elem(), item))
		}
		return items
	case t.Kind() == reflect.Bool:
		if b, err := strconv.ParseBool(text); err == nil {
			return b
		}
	case zero.CanFloat():
		if f, err := strconv.ParseFloat(text, 64); err == nil {
			return f
		}
	case zero.CanInt() || zero.CanUint():
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return n
		}
	}
	return text
}

// setting is the flag of one key. It keeps what was given, because the file is
// read after the flags are parsed but ranks below them.
type setting struct {
	field
	flag  string
	given []string
	// stock is set on the key of a service's data folder, to the name that a new file gives that.
	stock string
}

func (s *setting) Set(text string) error {
	if s.value.Kind() != reflect.Slice && !s.isList {
		s.given = nil
	}
	s.given = append(s.given, text)
	return nil
}

func (s *setting) String() string {
	if s.value.IsZero() {
		return ""
	}
	value, _ := plain(s.value) // only help shows it
	return fmt.Sprint(value)
}

func (s *setting) Type() string {
	switch {
	case s.value.Type() == durationType:
		return "duration"
	case s.isPath:
		return "path"
	case isText(s.value.Type()):
		return "string"
	case s.value.Kind() == reflect.Slice, s.isList:
		return "list"
	case s.value.CanInt() || s.value.CanUint() || s.value.CanFloat():
		return "number"
	}
	return s.value.Kind().String()
}
