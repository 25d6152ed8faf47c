#!/bin/sh
# Makes riffled's log folder before the service starts. Its files get the group adm, as other logs
# do, although the daemon is not in that group. LogsDirectory= cannot give them a foreign group.
# A folder that exists is left as it is, so an operator may choose another group.
set -eu
folder=/var/log/riffle
group=adm
getent group $group >/dev/null || group=riffle

# A unit with DynamicUser= leaves a link to a folder that only root can reach. That folder is a
# mount point here, so its files are moved one by one.
private=/var/log/private/riffle
linked=false
if [ -L $folder ] && [ "$(readlink -m $folder)" = $private ]; then
    linked=true
    rm $folder
fi
[ -e $folder ] || install -d -o riffle -g $group -m 2750 $folder
if $linked && [ -d $private ]; then
    chmod -R g+rX $private
    chown -hR riffle:$group $private
    find $private -mindepth 1 -maxdepth 1 -exec mv -t $folder {} +
fi
