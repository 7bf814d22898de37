package app

import (
	"github.com/missive-zone/missive/x/roles"
	roleskeeper "github.com/missive-zone/missive/x/roles/keeper"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func rolesModule() Module {
	return Module{
		Name:   rolestypes.ModuleName,
		Stores: []string{rolestypes.ModuleName},
		Wire: func(app *App) (Parts, error) {
			var governed []string
			for _, m := range app.descriptors {
				if m.Role {
					governed = append(governed, m.Name)
				}
			}
			app.RolesKeeper = roleskeeper.New(roleskeeper.Config{
				Store: app.StoreService(rolestypes.ModuleName), Governance: Governance(), Modules: governed,
			})
			return Parts{Module: roles.NewAppModule(app.RolesKeeper)}, nil
		},
	}
}
