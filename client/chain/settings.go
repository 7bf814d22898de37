package chain

import (
	"reflect"
	"strings"
)

// Settings is how a configuration file says where a chain is. It is the one
// declaration of those keys.
//
// A service's table adds keys of its own. Programs fill such tables in with
// struct literals, which cannot name the fields of an embedded struct. So a
// table lists the fields of Settings that it takes, tagged `chain:"true"`, and
// leaves their meaning and their help to this package.
type Settings struct {
	ID          string `toml:"id" comment:"The chain id."`
	RPC         string `toml:"rpc" list:"true" comment:"The URL of a full node's CometBFT RPC server, such as http://127.0.0.1:26657, or a list of them in order of preference."`
	GRPC        string `toml:"grpc" list:"true" comment:"That full node's gRPC address, such as 127.0.0.1:9090, or a list in the same order. Without it queries go over RPC, which is slower under load."`
	GasPrice    string `toml:"gas_price" comment:"The fee for a unit of gas, such as 0.001umsv. Empty pays that full node's minimum."`
	MaxGasPrice string `toml:"max_gas_price" comment:"The most to pay for a unit of gas. A transaction that the validators leave out is signed again at a higher price, up to this. Empty never raises the price."`
}

// SettingsOf returns what a service's table, which must be a struct, says of its chain.
func SettingsOf(table any) (s Settings) {
	from, to := reflect.ValueOf(table), reflect.ValueOf(&s).Elem()
	for _, field := range reflect.VisibleFields(from.Type()) {
		if _, shared := SettingHelp(field); shared {
			to.FieldByName(field.Name).Set(from.FieldByIndex(field.Index))
		}
	}
	return s
}

// SettingHelp reports whether a field of a table stands for one of Settings, and returns its help.
func SettingHelp(field reflect.StructField) (help string, shared bool) {
	declared, found := reflect.TypeFor[Settings]().FieldByName(field.Name)
	if !found || field.Tag.Get("chain") == "" {
		return "", false
	}
	return declared.Tag.Get("comment"), true
}

// SettingIsList reports whether a field of a table stands for a setting that takes several addresses.
func SettingIsList(field reflect.StructField) bool {
	declared, _ := reflect.TypeFor[Settings]().FieldByName(field.Name)
	return field.Tag.Get("chain") != "" && declared.Tag.Get("list") != ""
}

// Validate checks the form of the addresses and of the gas prices.
func (s Settings) Validate() error { return s.Config().Validate() }

// Open returns a client without contacting the node. See New.
func (s Settings) Open(registrars ...Registrar) (*Client, error) {
	return New(s.Config(), registrars...)
}

// Config returns the settings as New and Dial take them.
func (s Settings) Config() Config {
	return Config{ChainID: s.ID, RPC: s.RPC, GRPC: s.GRPC, GasPrice: strings.TrimSpace(s.GasPrice), MaxGasPrice: strings.TrimSpace(s.MaxGasPrice)}
}
