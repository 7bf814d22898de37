package chainnode

import (
	"errors"
	"io"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cast"

	"github.com/missive-zone/missive/app"
)

// builder makes the app of a chain that has these modules beside Missive's own.
type builder struct{ modules []app.Module }

func (b builder) build(logger log.Logger, db dbm.DB, trace io.Writer, opts servertypes.AppOptions) (*app.App, error) {
	return app.New(logger, db, app.Options{
		Home:               cast.ToString(opts.Get(flags.FlagHome)),
		SkipUpgradeHeights: cast.ToIntSlice(opts.Get(server.FlagUnsafeSkipUpgrades)),
		Trace:              trace,
		BaseApp:            server.DefaultBaseappOptions(opts),
		Modules:            b.modules,
	})
}

// mustOpen opens the latest state. The SDK leaves it no way to fail but a panic.
func (b builder) mustOpen(logger log.Logger, db dbm.DB, trace io.Writer, opts servertypes.AppOptions) servertypes.Application {
	chain, err := b.build(logger, db, trace, opts)
	if err == nil {
		err = chain.LoadLatestVersion()
	}
	if err != nil {
		panic(err)
	}
	return chain
}

// mustOpenQuietly is mustOpen for the SDK commands whose logger prints debug lines whatever the settings.
func (b builder) mustOpenQuietly(_ log.Logger, db dbm.DB, trace io.Writer, opts servertypes.AppOptions) servertypes.Application {
	return b.mustOpen(log.NewNopLogger(), db, trace, opts)
}

func (b builder) export(logger log.Logger, db dbm.DB, trace io.Writer, height int64, forZeroHeight bool,
	_ []string, opts servertypes.AppOptions, modules []string,
) (servertypes.ExportedApp, error) {
	if forZeroHeight {
		return servertypes.ExportedApp{}, errors.New("--for-zero-height would break other chains' light clients and " +
			"packet deadlines, which refer to this chain's heights; export without it")
	}
	chain, err := b.build(logger, db, trace, opts)
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	defer chain.Close()
	if height == -1 {
		err = chain.LoadLatestVersion()
	} else {
		err = chain.LoadVersion(height)
	}
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	return chain.Export(modules...)
}
