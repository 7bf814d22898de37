package doctor

import (
	"cmp"
	"errors"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/dashboard"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/faucet"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/services/node"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/services/verifier"
)

// serviceFile is what the checks need of any service's configuration.
type serviceFile struct {
	kind        string
	adminListen string
	chains      []account
	// dataDir is empty if it keeps nothing on this machine's disk. It leaves reserveMiB of that free.
	dataDir                   string
	reserveMiB                int
	certFile, certKey, caFile string
}

// account is a service's use of one chain. One that only reads has no key.
type account struct {
	chain.Settings
	keyFile, granter string
	hasWitness       bool
}

// kind reads a file as that of one service.
type kind struct {
	name string
	read func(e *exam) (serviceFile, error)
}

func kindOf[C interface{ Shared() service.Config }](name string, defaults func() C, describe func(C, *serviceFile)) kind {
	return kind{name, func(e *exam) (serviceFile, error) {
		// Through the service's own loader, so that its variables count too.
		cfg, flags := defaults(), pflag.NewFlagSet(name, pflag.ContinueOnError)
		loader := service.NewLoader(name, &cfg, flags)
		if err := cmp.Or(flags.Set("config", e.path), flags.Set("state-dir", e.opts.StateDir), loader.Load()); err != nil {
			return serviceFile{}, err
		}
		f := serviceFile{kind: name, adminListen: cfg.Shared().AdminListen}
		describe(cfg, &f)
		return f, nil
	}}
}

// kinds begins with those whose files have the fewest keys: a short file that reads as two is the simpler one's.
var kinds = []kind{
	kindOf("dashboard", dashboard.DefaultConfig, func(c dashboard.Config, f *serviceFile) {
		for _, table := range c.Chains {
			f.chains = append(f.chains, account{Settings: chain.SettingsOf(table)})
		}
	}),
	kindOf("relayer", relayer.DefaultConfig, func(c relayer.Config, f *serviceFile) {
		for _, table := range c.Chains {
			f.chains = append(f.chains, account{chain.SettingsOf(table), cmp.Or(table.KeyFile, c.KeyFile), table.FeeGranter, len(table.Witnesses) > 0})
		}
	}),
	kindOf("executor", executor.DefaultConfig, func(c executor.Config, f *serviceFile) {
		for _, table := range c.Chains {
			f.chains = append(f.chains, account{Settings: chain.SettingsOf(table.Node), keyFile: c.KeyFile})
		}
	}),
	kindOf("verifier", verifier.DefaultConfig, func(c verifier.Config, f *serviceFile) {
		f.dataDir = c.DataDir
		for _, table := range c.Chains {
			f.chains = append(f.chains, account{Settings: chain.SettingsOf(table.Node), keyFile: c.KeyFile})
		}
	}),
	kindOf("faucet", faucet.DefaultConfig, func(c faucet.Config, f *serviceFile) {
		f.dataDir = c.DataDir
		for _, table := range c.Chains {
			f.chains = append(f.chains, account{Settings: chain.SettingsOf(table), keyFile: c.KeyFile})
		}
	}),
	kindOf("node", node.DefaultConfig, func(c node.Config, f *serviceFile) {
		f.chains, f.certFile, f.certKey, f.caFile = []account{{Settings: chain.SettingsOf(c.Chain)}}, c.TLS.CertFile, c.TLS.KeyFile, c.TLS.CAFile
		if !c.ReadOnly {
			f.chains[0].keyFile = c.KeyFile
		}
		if c.Storage.Postgres == "" {
			f.dataDir, f.reserveMiB = c.Storage.Dir, c.Storage.MinFreeMiB
		}
	}),
	kindOf("gateway", gateway.DefaultConfig, func(c gateway.Config, f *serviceFile) {
		f.chains, f.certFile, f.certKey, f.caFile = []account{{Settings: chain.SettingsOf(c.Chain), keyFile: c.KeyFile}}, c.TLS.CertFile, c.TLS.KeyFile, c.TLS.CAFile
		if c.Storage.Postgres == "" {
			f.dataDir, f.reserveMiB = c.Storage.Dir, c.Storage.MinFreeMiB
		}
	}),
}

// readService tells a file's service by the file's name or its folder's, and failing that by its keys.
func (e *exam) readService() (serviceFile, error) {
	for _, name := range []string{filepath.Base(e.path), filepath.Base(filepath.Dir(e.path))} {
		for _, k := range kinds {
			if rest, named := strings.CutPrefix(name, k.name); named && (rest == "" || rest[0] == '.' || rest[0] == '-') {
				return k.read(e)
			}
		}
	}
	var likeliest error
	for _, k := range kinds {
		f, err := k.read(e)
		if err == nil {
			return f, nil
		}
		// A file with none but known keys, or with a slip for one, is this service's.
		if text := err.Error(); likeliest == nil && !strings.Contains(text, "choose from") && !strings.Contains(text, "must be a") {
			likeliest = err
		}
	}
	return serviceFile{}, cmp.Or(likeliest, errors.New("no service reads this file; name it after its service, such as node.toml, to see why"))
}
